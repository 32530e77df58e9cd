// Looks into the map of an emulated process, and scribbles on its hints as an attacker may.
import { WORD } from '../../src/elf/constants.js';
import { Config, FunctionHint, Header, Hinted, Hints, Loaded, ProcessMap, State } from '../../src/runtime/layout.js';
import { findConfig } from '../../src/runtime/manifest.js';
import type { Range } from '../../src/support/collections.js';
import type { LinuxProcess } from '../emulator/linux.js';
import type { Image } from '../emulator/loader.js';

/** The address that a field of a hardened image's Config names. */
export function placeIn({ memory }: LinuxProcess, { bias, binary }: Image, field: number): number {
  const config = bias + findConfig(binary.file)!;
  return config + Number(BigInt.asIntN(32, memory.read(config + field, 4)));
}

export function mapOf(process: LinuxProcess, image: Image): number {
  return Number(process.memory.read(placeIn(process, image, Config.state) + State.map));
}

export function hintsOf(process: LinuxProcess, image: Image): Range {
  const start = mapOf(process, image) + Hints.vptrs;
  return { start, end: start + Hinted.SIZE };
}

/** The records that have ever been filled. */
export function recordsIn({ memory }: LinuxProcess, map: number): number[] {
  const end = Number(memory.read(map + Header.permanentEnd)) + 16 * ProcessMap.RECORD;
  const all = Array.from({ length: (end - map) / ProcessMap.RECORD }, (_, number) => map + number * ProcessMap.RECORD);
  return all.filter((record) => memory.read(record + Loaded.segments) !== 0n);
}

/** The starts of the modules that the map knows at present. */
export function recordedStarts(process: LinuxProcess, map: number): number[] {
  const read = (address: number) => Number(process.memory.read(address));
  const live = recordsIn(process, map).filter((record) => read(record + Loaded.extent) !== 0);
  return live.map((record) => read(record + Loaded.start)).sort((a, b) => a - b);
}

/** Sets each hint that a check of this vptr and entry reads to something plausible, chosen by `choose`. */
export function misleadHints(
  process: LinuxProcess,
  map: number,
  [vptr, entry]: readonly number[],
  origins: readonly number[],
  choose: <Item>(items: readonly Item[]) => Item,
): void {
  const records = [0, -1, ...recordsIn(process, map).map((record) => record - map)];
  const lowBits = (address: number, bits: number) => Number(BigInt.asUintN(bits, BigInt(address)));
  const write = (address: number, value: number, size = 4) => process.memory.write(map + address, BigInt(value), size);
  const links = process.images.map((each) => process.linkOf(each));
  write(Hints.vptrs + lowBits(vptr, 16), (choose(records) >> ProcessMap.RECORD_SHIFT) & 0xffff, 2);
  write(Hints.vptrs + lowBits(vptr, 16) + 2, choose([0, Hinted.TABLE, Hinted.PLUGIN]), 2);
  write(Hints.origins + lowBits(entry, 16), choose(links), WORD);
  write(Hints.origins + lowBits(vptr, 16), choose([...links, ...origins, 0, 1, 2]), WORD);
  const ofEntry = Hints.functions + lowBits(entry, 16);
  write(ofEntry + FunctionHint.record, choose([choose(records), Hinted.NO_RECORD]));
  if (choose([true, false]))
    write(ofEntry + FunctionHint.position, choose(Array.from({ length: 256 }, (_, number) => 2 * number)));
  write(ofEntry + FunctionHint.witness, choose(Array.from({ length: 4096 }, (_, number) => WORD * number)));
  for (const address of [vptr, entry]) {
    const page = lowBits(Math.floor(address / 4096), 32);
    write(Hints.pages + 4 * (page & Hinted.PAGE_MASK), choose([choose(records), page | Hinted.NO_RECORD]));
  }
}
