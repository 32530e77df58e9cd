import { ByteWriter } from '../../support/byte-writer.js';
import { DYNAMIC_ENTRY_SIZE, PT, WORD } from '../constants.js';
import type { Module } from '../module.js';
import type { Output } from './output.js';

/** The dynamic table, in its old place if the linker left spare entries, or else in a new one. */
export class DynamicTableWriter {
  private readonly address: number;

  /** If the table must move, it goes into the output's current segment, which must be writable. */
  constructor(
    private readonly module: Module,
    private readonly output: Output,
    tags: readonly number[],
  ) {
    const { address, fileSize } = module.file.segment(PT.DYNAMIC)!;
    const size = entriesNeeded(module, tags) * DYNAMIC_ENTRY_SIZE;
    this.address = hasRoomFor(module, tags) ? address : output.addBlock(size, WORD).address;
    if (this.address !== address)
      output.moves.push({ from: address, oldSize: fileSize, to: this.address, newSize: size });
  }

  /** `values` replaces the entries with those tags, and adds the rest. */
  write(values: ReadonlyMap<number, number>): void {
    const { file, dynamic } = this.module;
    const { address } = file.segment(PT.DYNAMIC)!;
    const table = new ByteWriter();
    dynamic.entries.forEach(({ tag }, position) => {
      if (values.has(tag)) table.u64(tag).u64(values.get(tag)!);
      else table.bytes(file.bytesAt(address + position * DYNAMIC_ENTRY_SIZE, DYNAMIC_ENTRY_SIZE, 'dynamic table'));
    });
    for (const [tag, value] of values) if (dynamic.get(tag) === undefined) table.u64(tag).u64(value);
    this.output.edits.push({ address: this.address, bytes: table.u64(0).u64(0).toBuffer() });
  }
}

function entriesNeeded({ dynamic }: Module, tags: readonly number[]): number {
  return dynamic.entries.length + tags.filter((tag) => dynamic.get(tag) === undefined).length + 1;
}

export function hasRoomFor(module: Module, tags: readonly number[]): boolean {
  return entriesNeeded(module, tags) <= module.dynamic.capacity;
}
