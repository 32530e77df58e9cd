export type Row = readonly (string | number)[];

/** A table whose columns also line up in a terminal. */
export function table(header: Row, rows: readonly Row[]): string {
  const cells = [header, ...rows].map((row) => row.map((cell) => String(cell).replaceAll('|', '\\|')));
  const widths = header.map((_, column) => Math.max(3, ...cells.map((row) => row[column].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return cells.map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`).join('\n');
}

export function printSection(title: string, ...paragraphs: string[]): void {
  console.log(`${[`## ${title}`, ...paragraphs].join('\n\n')}\n`);
}

export function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
