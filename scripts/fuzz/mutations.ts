import { hex } from '../../src/support/numbers.js';
import { Random } from '../generate/random.js';
import type { Structure } from './structures.js';

export interface Mutant {
  bytes: Buffer;
  /** What was done, for people. */
  changes: string[];
}

const EXTREMES = [7n, 8n, 15n, 16n, 31n, 32n, 40n, 47n, 53n, 63n, 64n].flatMap((bits) => [2n ** bits - 1n, 2n ** bits]);

/** The same seed gives the same mutant. */
export function mutate(original: Buffer, structures: Structure[][], seed: number): Mutant {
  const random = new Random(`mutation ${seed}`);
  const bytes = Buffer.from(original);
  // Several changes to one structure reach states that no single one does.
  const chosen = random.several(1, 2, () => random.pick(random.pick(structures)));
  const changes = random.several(1, random.pick([1, 3, 8]), () => {
    const { name, offset, size, fields } = random.pick(chosen);
    const contents = bytes.subarray(offset, offset + size);
    return `${name}: ${fields ? changeEntry(random, contents, fields, bytes.length) : changeStream(random, contents)}`;
  });
  if (!random.chance(0.01)) return { bytes, changes };
  const length = random.between(0, bytes.length - 1);
  return { bytes: bytes.subarray(0, length), changes: [...changes, `cut to ${length} bytes`] };
}

function changeEntry(random: Random, table: Buffer, fields: number[], fileSize: number): string {
  const sum = (widths: number[]) => widths.reduce((total, width) => total + width, 0);
  const entrySize = sum(fields);
  const someEntry = () => random.between(0, Math.floor(table.length / entrySize) - 1) * entrySize;
  const [entry, other] = [someEntry(), someEntry()];
  if (random.chance(0.1)) {
    table.copy(table, entry, other, other + entrySize);
    return `the entry at ${hex(other)} is copied to ${hex(entry)}`;
  }
  const field = random.between(0, fields.length - 1);
  const [start, width] = [sum(fields.slice(0, field)), fields[field]];
  const [old, borrowed] = [entry, other].map((at) => readField(table, at + start, width));
  const value = random.pick([
    0n,
    BigInt(random.between(1, 64)),
    random.pick(EXTREMES),
    old + BigInt(random.pick([-1, 1]) * random.pick([1, 4, 8, 16, 24, 0x1000])),
    old ^ (1n << BigInt(random.between(0, width * 8 - 1))),
    -old,
    borrowed,
    borrowed,
    BigInt(random.between(0, fileSize)),
  ]);
  return writeField(table, entry + start, width, value);
}

function changeStream(random: Random, stream: Buffer): string {
  const at = random.between(0, stream.length - 1);
  const end = Math.min(at + random.pick([2, 5, 10, 40]), stream.length);
  const fill = (byte: number) => stream.fill(byte, at, end) && `${hex(at)} to ${hex(end)} become ${hex(byte)}`;
  return random.pick([
    () => writeField(stream, at, 1, BigInt(random.between(0, 255))),
    () => writeField(stream, at, 1, BigInt(stream[at] ^ (1 << random.between(0, 7)))),
    () => writeField(stream, at, 1, BigInt(stream[at] + random.pick([-1, 1]))),
    () => writeField(stream, Math.min(at & ~3, stream.length - 4), 4, random.pick([0n, -4n, ...EXTREMES])),
    // Runs of these make the largest LEB128 numbers, and strings with no end or no length.
    () => fill(random.pick([0x00, 0x7f, 0x80, 0xff])),
    () => {
      const from = random.between(0, stream.length - (end - at));
      stream.copy(stream, at, from, from + end - at);
      return `${end - at} bytes are copied from ${hex(from)} to ${hex(at)}`;
    },
  ])();
}

function readField(bytes: Buffer, at: number, width: number): bigint {
  return width === 8 ? bytes.readBigUInt64LE(at) : BigInt(bytes.readUIntLE(at, width));
}

function writeField(bytes: Buffer, at: number, width: number, value: bigint): string {
  const kept = BigInt.asUintN(width * 8, value);
  if (width === 8) bytes.writeBigUInt64LE(kept, at);
  else bytes.writeUIntLE(Number(kept), at, width);
  return `the ${width}-byte field at ${hex(at)} becomes 0x${kept.toString(16)}`;
}
