import { InputError } from '../support/errors.js';
import { printable } from '../support/text.js';

/** The boundary at which damage stops being an exception and becomes a warning and a weaker answer. */
export class Diagnostics {
  private readonly reported = new Set<string>();

  constructor(private readonly report: (message: string) => void) {}

  warn(message: string): void {
    if (this.reported.has(message)) return;
    this.reported.add(message);
    this.report(printable(message));
  }

  attempt<T>(fallback: T, read: () => T): T {
    try {
      return read();
    } catch (error) {
      const cause = error instanceof InputError ? error.message : `unreadable DWARF: ${String(error)}`;
      this.warn(`${cause}; some debug information is ignored`);
      return fallback;
    }
  }
}

export function once<T>(compute: () => T): () => T {
  let result: { value: T } | undefined;
  return () => (result ??= { value: compute() }).value;
}
