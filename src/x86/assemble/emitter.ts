// Builds machine code one instruction at a time. Each distinct instruction is assembled once, with a
// placeholder for its number; every later use is a copy with the number filled in.
import { ByteWriter } from '../../support/byte-writer.js';
import { getOrCreate } from '../../support/collections.js';
import { fitsInt8 } from '../../support/numbers.js';
import { encodeCommon } from './common-instructions.js';
import { assemble } from './keystone.js';

/** A place in the code, or in something else whose address is known only later. */
export class Label {
  address = NaN;
}

/** An address now, or one that will be known by the time of `finish`. */
export type Target = number | Label | { readonly base: Label; readonly offset: number };

interface Template {
  readonly bytes: Buffer;
  /** Where the placeholder lies. */
  readonly field: number;
}

const PLACEHOLDERS = { 1: Buffer.of(0x5a), 4: Buffer.of(0x44, 0x33, 0x22, 0x11) } as const;
const templates = new Map<string, Template>();
const plain = new Map<string, Buffer>();

function encode(text: string): Buffer {
  return encodeCommon(text) ?? assemble(text);
}

function template(text: string, size: 1 | 4): Template {
  return getOrCreate(templates, `${size} ${text}`, () => {
    const bytes = encode(text.replace('$', String(PLACEHOLDERS[size].readUIntLE(0, size))));
    // A branch's field is a distance, so it cannot be recognised; it always comes last.
    return {
      bytes,
      field: /^(j\w+|call) \$$/.test(text) ? bytes.length - size : bytes.lastIndexOf(PLACEHOLDERS[size]),
    };
  });
}

export class Emitter {
  private readonly code = new ByteWriter();
  private readonly fixups: [field: number, size: number, end: number, target: Target][] = [];

  constructor(readonly origin: number) {}

  get address(): number {
    return this.origin + this.code.length;
  }

  mark(label = new Label()): Label {
    label.address = this.address;
    return label;
  }

  /** An instruction; a `$` in it stands for `value`, a signed 32-bit number. */
  emit(text: string, value?: number): void {
    if (value === undefined) return this.raw(getOrCreate(plain, text, () => encode(text)));
    const size = fitsInt8(value) && !text.startsWith('mov') ? 1 : 4;
    const { bytes, field } = template(text, size);
    const start = this.code.length;
    this.code
      .bytes(bytes)
      .toBuffer()
      .writeIntLE(value, start + field, size);
  }

  /** A branch to `$`, or an instruction with the operand `[rip + $]`. */
  emitRelative(text: string, target: Target): void {
    const { bytes, field } = template(text, 4);
    this.rawRelative(bytes, field, target);
  }

  /** A branch to a `$` that lies within 127 bytes. */
  emitShort(text: string, target: Target): void {
    const { bytes, field } = template(text, 1);
    this.rawRelative(bytes, field, target, 1);
  }

  raw(bytes: ArrayLike<number>): void {
    this.code.bytes(bytes);
  }

  /** An encoded instruction whose field at `field` is the distance from its end to `target`. */
  rawRelative(bytes: Uint8Array, field: number, target: Target, size = 4): void {
    this.fixups.push([this.code.length + field, size, this.address + bytes.length, target]);
    this.code.bytes(bytes);
  }

  /** Pads with breakpoints. */
  align(alignment: number): void {
    while (this.address % alignment !== 0) this.code.u8(0xcc);
  }

  finish(): Buffer {
    const bytes = this.code.toBuffer();
    for (const [field, size, end, target] of this.fixups) {
      const address =
        typeof target === 'number' ? target : 'base' in target ? target.base.address + target.offset : target.address;
      if (Number.isNaN(address)) throw new Error('a branch leads to a label that was never placed');
      bytes.writeIntLE(address - end, field, size);
    }
    return bytes;
  }
}
