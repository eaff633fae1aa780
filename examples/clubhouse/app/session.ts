import { type Client, connect } from 'manymap/client';

export interface Session {
  readonly name: string;
  readonly db: Client;
}

async function post<Answer>(path: string, body: object, headers = {}): Promise<Answer> {
  const response = await fetch(path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.message);
  return answer;
}

export async function tokenFor(name: string): Promise<string> {
  return (await post<{ token: string }>('/token', { name })).token;
}

/** The client asks for a token when it first connects, and again before each one ends. */
export function sessionOf(name: string): Session {
  return { name, db: connect(`${location.origin}/db`, { token: () => tokenFor(name) }) };
}

export async function roll(name: string): Promise<number> {
  const authorization = `Bearer ${await tokenFor(name)}`;
  return (await post<{ points: number }>('/roll', {}, { authorization })).points;
}
