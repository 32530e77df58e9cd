import { median, quantile } from '../support/statistics.js';

export const MEGABYTE = 1e6;

export function times(ratio: number): string {
  return `${ratio.toFixed(ratio < 1.2 ? 3 : 2)}x`;
}

/** The median, with the first and third quartile if there is more than one value. */
export function withSpread(values: readonly number[], format: (value: number) => string): string {
  const middle = format(median(values));
  return values.length > 1
    ? `${middle} (${format(quantile(values, 0.25))} to ${format(quantile(values, 0.75))})`
    : middle;
}

export function milliseconds(seconds: number): string {
  return `${(1000 * seconds).toFixed(seconds < 0.1 ? 2 : 0)} ms`;
}

export function megabytes(bytes: number): string {
  return `${(bytes / MEGABYTE).toFixed(bytes < 100 * MEGABYTE ? 1 : 0)} MB`;
}

export interface Target {
  readonly what: string;
  readonly measured: number;
  readonly atMost: number;
  readonly format: (value: number) => string;
}
