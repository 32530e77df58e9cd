import { type Allowance, allowanceForNames } from '../support/allowance.js';
import { ByteReader } from '../support/byte-reader.js';

/** Names by their offset, for one pass over their owners. */
export class StringTable {
  private readonly reader: ByteReader;
  private readonly allowance: Allowance;

  constructor(bytes: Buffer, structure: string, owners: string) {
    this.reader = new ByteReader(bytes, structure);
    this.allowance = allowanceForNames(bytes.length, owners);
  }

  at(offset: number): string {
    this.reader.position = offset;
    const name = this.reader.cString();
    this.allowance.spend(name.length);
    return name;
  }
}
