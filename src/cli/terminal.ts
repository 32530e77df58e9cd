// All that the commands print. Names come from untrusted files, so every line is escaped here.
import type { Progress } from '../options.js';
import { printable, printableJson } from '../support/text.js';

const COLOURS = { error: 31, warning: 33 } as const;
const ERASE_LINE = '\r\x1b[K';
const DEFAULT_WIDTH = 80;

const isTerminal = process.stderr.isTTY && process.env.TERM !== 'dumb';
let progressLine = '';

export function printLines(lines: readonly string[], stream: NodeJS.WriteStream = process.stdout): void {
  clearProgress();
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  process.stdout.write(printableJson(value));
}

export function printError(message: string): void {
  printDiagnostic('error', message);
}

export function printWarning(message: string): void {
  printDiagnostic('warning', message);
}

function printDiagnostic(kind: keyof typeof COLOURS, message: string): void {
  clearProgress();
  const label = isTerminal && !process.env.NO_COLOR ? `\x1b[${COLOURS[kind]}m${kind}:\x1b[0m` : `${kind}:`;
  process.stderr.write(`vtv-rewrite: ${label} ${printable(message)}\n`);
}

/** Keeps one line up to date, on a terminal only. */
export function showProgress(path: string, { phase, fraction }: Progress): void {
  if (!isTerminal) return;
  // A line that wraps could not be erased.
  const room = (process.stderr.columns || DEFAULT_WIDTH) - 1;
  const line = printable(`${path}: ${phase} ${Math.floor(fraction * 100)}%`).slice(-room);
  if (line !== progressLine) process.stderr.write(ERASE_LINE + line);
  progressLine = line;
}

export function clearProgress(): void {
  if (progressLine !== '') process.stderr.write(ERASE_LINE);
  progressLine = '';
}
