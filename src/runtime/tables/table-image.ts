import { ByteWriter } from '../../support/byte-writer.js';
import { contains, getOrCreate, type Range } from '../../support/collections.js';
import { Config, type RecordLayout, Table } from '../layout.js';

export type ConfigField = (typeof Config.fields)[number][0];

/** The bytes of the run time's constant tables. The Config comes first, and every offset is from its start. */
export class TableImage {
  private readonly writer = new ByteWriter().bytes(Buffer.alloc(Config.size));
  private readonly texts = new Map<string, number>();

  /** Room elsewhere in the file, and what has been put there. */
  private spareRoom: Range = { start: 0, end: 0 };
  private readonly spare = new ByteWriter();

  get size(): number {
    return this.writer.length;
  }

  addBytes(bytes: Uint8Array, alignment = 1): number {
    const offset = this.writer.align(alignment).length;
    this.writer.bytes(bytes);
    return offset;
  }

  /** Offers unused room in the file, as distances from the Config. */
  offerRoom(room: Range): void {
    this.spareRoom = room;
  }

  /** Adds something large, in the spare room if it fits. */
  addBulk(bytes: Uint8Array): number {
    const offset = this.spareRoom.start + this.spare.length;
    if (offset + bytes.length > this.spareRoom.end || bytes.length === 0) return this.addBytes(bytes, 4);
    this.spare.bytes(bytes).align(4);
    return offset;
  }

  /** Replaces what has been added at an offset. */
  overwrite(offset: number, bytes: Buffer): void {
    if (contains(this.spareRoom, offset)) bytes.copy(this.spareBytes(), offset - this.spareRoom.start);
    else bytes.copy(this.toBuffer(), offset);
  }

  spareBytes(): Buffer {
    return this.spare.toBuffer();
  }

  addText(text: string): number {
    return getOrCreate(this.texts, text, () => this.addBytes(Buffer.from(`${text}\0`)));
  }

  addRecords<Field extends string>(layout: RecordLayout<Field>, records: readonly Record<Field, number>[]): number {
    return this.addBytes(encode(layout, records), 4);
  }

  /** Adds records, and points one of the Config's Tables at them. */
  addTable<Field extends string>(
    name: ConfigField,
    layout: RecordLayout<Field>,
    records: readonly Record<Field, number>[],
  ): void {
    const start = this.addBulk(encode(layout, records));
    const bytes = this.toBuffer();
    bytes.writeInt32LE(start - Config[name], Config[name] + Table.start);
    bytes.writeUInt32LE(records.length, Config[name] + Table.count);
    bytes.writeUInt32LE(layout.size, Config[name] + Table.stride);
  }

  configure(values: Partial<Record<ConfigField, number>>): void {
    const bytes = this.toBuffer();
    for (const [name, type] of Config.fields) {
      const value = values[name];
      if (value === undefined) continue;
      if (type === 'i64') bytes.writeBigInt64LE(BigInt(value), Config[name]);
      else bytes.writeInt32LE(value, Config[name]);
    }
  }

  toBuffer(): Buffer {
    return this.writer.toBuffer();
  }
}

function encode<Field extends string>(layout: RecordLayout<Field>, records: readonly Record<Field, number>[]): Buffer {
  const writer = new ByteWriter();
  for (const record of records) {
    for (const [name, type] of layout.fields) writer[type as 'u16' | 'u32' | 'i32'](record[name]);
  }
  return writer.toBuffer();
}
