import { useState } from 'react';

export function Avatar({ name }: { name: string }) {
  const hue = [...name].reduce((sum, letter) => (sum * 47 + letter.charCodeAt(0) * 29) % 360, 0);
  const style = { background: `oklch(0.89 0.08 ${hue})`, color: `oklch(0.36 0.1 ${hue})` };
  return <span className="avatar" style={style} data-initial={[...name][0]} aria-hidden="true" />;
}

export function Failure({ text }: { text: string | undefined }) {
  return text && <p role="alert">{text}</p>;
}

/** Gives a function that runs something the user asked for, and the reason if the last run failed. */
export function useAction(): [failure: string | undefined, act: (action: () => Promise<unknown>) => void] {
  const [failure, setFailure] = useState<string>();
  function act(action: () => Promise<unknown>) {
    setFailure(undefined);
    action().catch((error) => setFailure(error.message));
  }
  return [failure, act];
}

export function clockTime(time: number | Date): string {
  return new Date(time).toLocaleTimeString([], { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
}
