import { z } from 'zod';
import { quote } from '../errors.js';
import { isJsonObject } from '../json.js';

/** Says in one sentence why `input` does not fit `schema`, naming the field. */
export function describeIssue(subject: string, schema: z.ZodType, input: object): string {
  const { sample, skipped } = withFirstBadItems(schema, input);
  const issues = schema.safeParse(sample).error?.issues ?? [];
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  if (issue === undefined) return `${subject} is not valid`;
  const [head, index, ...rest] = issue.path;
  const path = typeof index === 'number' ? [head, index + (skipped.get(head) ?? 0), ...rest] : issue.path;
  const place = z.core.toDotPath(path);
  if (issue.code === 'unrecognized_keys') {
    const known = place === '' && schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
    const hint = known.length > 0 ? `; it takes ${known.join(', ')}` : '';
    return `${place || subject} has no field ${quote(issue.keys[0])}${hint}`;
  }
  if (valueAt(sample, issue.path) === undefined) return `${subject} needs the field ${place}`;
  const fault = issue.message.replace(/^Invalid (input|option): /, '');
  return `${place || subject}${fault.startsWith('must') ? '' : ':'} ${fault}`;
}

/** Cuts each list down to its first bad item, since zod would describe every one of a million. */
function withFirstBadItems(
  schema: z.ZodType,
  input: object,
): { sample: unknown; skipped: Map<PropertyKey, number> } {
  const skipped = new Map<PropertyKey, number>();
  if (!(schema instanceof z.ZodObject) || !isJsonObject(input)) return { sample: input, skipped };
  const sample: Record<string, unknown> = { ...input };
  for (const [name, declared] of Object.entries(schema.shape)) {
    const list = declared instanceof z.ZodOptional ? declared.unwrap() : declared;
    const given = input[name];
    if (!(list instanceof z.ZodArray) || !Array.isArray(given)) continue;
    const bad = given.findIndex((item) => !z.validate(list.element, item));
    if (bad < 0) continue;
    sample[name] = [given[bad]];
    skipped.set(name, bad);
  }
  return { sample, skipped };
}

function valueAt(input: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((part, name) => (part as Record<PropertyKey, unknown> | undefined)?.[name], input);
}
