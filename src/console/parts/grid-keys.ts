/** Moves the focus from a button in a table to the one that an arrow key points at. */
export function moveFocus(event: KeyboardEvent): void {
  const { target, key } = event;
  const cell = target instanceof HTMLButtonElement ? target.closest<HTMLElement>('td, th') : null;
  if (cell === null || !key.startsWith('Arrow')) return;
  event.preventDefault();
  const row = cell.parentElement as HTMLTableRowElement;
  // Cells may span several columns, so those above and below are found by where they stand.
  const line =
    key === 'ArrowLeft' || key === 'ArrowRight'
      ? [...row.cells]
      : [...(event.currentTarget as HTMLElement).querySelectorAll<HTMLElement>('td, th')].filter(
          ({ offsetLeft, offsetWidth }) =>
            offsetLeft <= cell.offsetLeft + 2 && cell.offsetLeft + 2 < offsetLeft + offsetWidth,
        );
  if (key === 'ArrowLeft' || key === 'ArrowUp') line.reverse();
  const ahead = line.slice(line.indexOf(cell) + 1).map((each) => each.querySelector('button'));
  ahead.find((button) => button !== null)?.focus();
}
