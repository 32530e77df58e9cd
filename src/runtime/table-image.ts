import { ByteWriter } from '../support/byte-writer.js';
import { getOrCreate } from '../support/collections.js';
import { Config, type RecordLayout, Table } from './layout.js';

type ConfigField = (typeof Config.fields)[number][0];

/** The bytes of the run time's constant tables. The Config comes first, and every offset is from its start. */
export class TableImage {
  private readonly writer = new ByteWriter().bytes(Buffer.alloc(Config.size));
  private readonly texts = new Map<string, number>();

  get size(): number {
    return this.writer.length;
  }

  addBytes(bytes: Uint8Array, alignment = 1): number {
    const offset = this.writer.align(alignment).length;
    this.writer.bytes(bytes);
    return offset;
  }

  addText(text: string): number {
    return getOrCreate(this.texts, text, () => this.addBytes(Buffer.from(`${text}\0`)));
  }

  addRecords<Field extends string>(layout: RecordLayout<Field>, records: readonly Record<Field, number>[]): number {
    const offset = this.writer.align(4).length;
    for (const record of records) {
      for (const [name, type] of layout.fields) this.writer[type as 'u16' | 'u32' | 'i32'](record[name]);
    }
    return offset;
  }

  /** Adds records, and points one of the Config's Tables at them. */
  addTable<Field extends string>(
    name: ConfigField,
    layout: RecordLayout<Field>,
    records: readonly Record<Field, number>[],
  ): void {
    const start = this.addRecords(layout, records);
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
