import { LimitError } from '../support/allowance.js';
import { InputError } from '../support/errors.js';
import { ReadError } from '../support/file-source.js';
import { printable } from '../support/text.js';

class Refusal extends InputError {}

/**
 * The boundary at which damage stops being an exception and becomes a warning and a weaker answer. DWARF that is sound
 * but too much, or that the system fails to read, fails the file instead: it must not come out weaker unnoticed.
 */
export class Diagnostics {
  private readonly reported = new Set<string>();

  constructor(
    private readonly report: (message: string) => void,
    private readonly allowsPartial = false,
  ) {}

  /** For a search that the analysis repeats, and whose troubles it reports. */
  static silent(): Diagnostics {
    return new Diagnostics(() => undefined, true);
  }

  warn(message: string): void {
    if (this.reported.has(message)) return;
    this.reported.add(message);
    this.report(printable(message));
  }

  attempt<T>(fallback: T, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (error instanceof Refusal || error instanceof ReadError) throw error;
      if (error instanceof LimitError && !this.allowsPartial)
        throw new Refusal(`${error.message}; --allow-partial-dwarf goes on without that DWARF`);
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
