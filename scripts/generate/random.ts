import { createHash } from 'node:crypto';

/** A repeatable stream of choices. Streams with different labels are independent. */
export class Random {
  private draws = 0;

  constructor(private readonly label: string) {}

  /** Both ends included. */
  between(lowest: number, highest: number): number {
    return lowest + Math.floor(this.fraction() * (highest - lowest + 1));
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(options: readonly T[]): T {
    return options[this.between(0, options.length - 1)];
  }

  /** Keeps each option with a given probability. */
  some<T>(options: readonly T[], probability: number): T[] {
    return options.filter(() => this.chance(probability));
  }

  several<T>(fewest: number, most: number, make: (index: number) => T): T[] {
    return Array.from({ length: this.between(fewest, most) }, (_, index) => make(index));
  }

  private fraction(): number {
    return createHash('sha256').update(`${this.label} ${this.draws++}`).digest().readUInt32LE() / 2 ** 32;
  }
}
