// Tables may overlap and refer to each other, so a small file can describe far more than it holds. Each reader that
// could multiply its input in that way draws on an allowance that grows with the input. docs/limits.md lists them.
import { InputError } from './errors.js';

export const MEBIBYTE = 2 ** 20;

export class Allowance {
  private spent = 0;
  private readonly paidFor = new Set<number>();

  /** `excess` says what there is too much of. */
  constructor(
    private readonly limit: number,
    private readonly excess: string,
  ) {}

  spend(amount: number): void {
    if ((this.spent += amount) > this.limit) throw pastLimit(this.excess, this.limit);
  }

  /** Saves the work of reading what could not be paid for. */
  checkNotExhausted(): void {
    this.spend(0);
  }

  /** For what may be read again and again. */
  spendOnce(key: number, amount: number): void {
    if (this.paidFor.has(key)) return;
    this.spend(amount);
    this.paidFor.add(key);
  }
}

/** The input may be sound, but is more than we read. */
export class LimitError extends InputError {}

export function pastLimit(excess: string, limit: number): LimitError {
  return new LimitError(`too many ${excess}: the limit is ${limit}`);
}

/** Linkers let a name be the tail of another, and let local symbols share one, but neither by this much. */
export function allowanceForNames(tableSize: number, owners: string): Allowance {
  return new Allowance(32 * MEBIBYTE + 16 * tableSize, `bytes in the names of ${owners}`);
}
