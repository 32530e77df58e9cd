// WebAssembly cannot be interrupted, and a clock would make results depend on the machine. So a module is edited before
// it is compiled: its memory gets a maximum, and each of its functions burns one unit of fuel and traps when none is left.
import { ByteReader } from './byte-reader.js';
import { ByteWriter } from './byte-writer.js';

/** The exported global that the caller fills. */
export const FUEL = 'fuel';

const PREAMBLE_SIZE = 8;
const PAGE_SIZE = 64 * 1024;
const SECTION = { MEMORY: 5, GLOBAL: 6, EXPORT: 7, CODE: 10 } as const;
const OP = {
  UNREACHABLE: 0x00,
  IF: 0x04,
  END: 0x0b,
  GLOBAL_GET: 0x23,
  GLOBAL_SET: 0x24,
  I32_CONST: 0x41,
  I32_EQZ: 0x45,
  I32_SUB: 0x6b,
} as const;
const TYPE = { I32: 0x7f, NONE: 0x40 } as const;
const MUTABLE = 1;
const HAS_MAXIMUM = 1;
const EXPORTED_GLOBAL = 3;

/** The module must define a memory and some globals, and import neither. Its memory may grow by `heapSize` bytes. */
export function boundWasm(module: Buffer, heapSize: number): Uint8Array<ArrayBuffer> {
  const reader = new ByteReader(module, 'WebAssembly module');
  const result = new ByteWriter().bytes(reader.take(PREAMBLE_SIZE));
  let fuel = 0;
  while (!reader.atEnd) {
    const id = reader.u8();
    const old = new ByteReader(reader.take(reader.uleb()), reader.structure);
    const section = new ByteWriter();
    if (id === SECTION.MEMORY) {
      const [count, , pages] = [old.uleb(), old.u8(), old.uleb()];
      const mostPages = pages + Math.ceil(heapSize / PAGE_SIZE);
      section.uleb(count).u8(HAS_MAXIMUM).uleb(pages).uleb(mostPages);
    } else if (id === SECTION.GLOBAL) {
      fuel = copyWithRoomForOne(old, section);
      section.bytes([TYPE.I32, MUTABLE, OP.I32_CONST]).sleb(-1).u8(OP.END);
    } else if (id === SECTION.EXPORT) {
      copyWithRoomForOne(old, section);
      section.uleb(FUEL.length).bytes(Buffer.from(FUEL)).u8(EXPORTED_GLOBAL).uleb(fuel);
    } else if (id === SECTION.CODE) meterFunctions(old, section, fuel);
    else section.bytes(old.bytes);
    result.u8(id).uleb(section.length).bytes(section.toBuffer());
  }
  return new Uint8Array(result.toBuffer());
}

/** Copies a list, counting one more item than it has. Returns that item's index. */
function copyWithRoomForOne(list: ByteReader, copy: ByteWriter): number {
  const count = list.uleb();
  copy.uleb(count + 1).bytes(list.bytes.subarray(list.position));
  return count;
}

function meterFunctions(old: ByteReader, section: ByteWriter, fuel: number): void {
  const burn = new ByteWriter();
  burn.u8(OP.GLOBAL_GET).uleb(fuel).bytes([OP.I32_EQZ, OP.IF, TYPE.NONE, OP.UNREACHABLE, OP.END]);
  burn.u8(OP.GLOBAL_GET).uleb(fuel).bytes([OP.I32_CONST, 1, OP.I32_SUB, OP.GLOBAL_SET]).uleb(fuel);
  section.uleb(old.uleb());
  while (!old.atEnd) {
    const body = new ByteReader(old.take(old.uleb()), old.structure);
    // Each run of locals is a count and a type.
    for (let runs = body.uleb(); runs > 0; runs--) void [body.uleb(), body.u8()];
    section.uleb(body.bytes.length + burn.length).bytes(body.bytes.subarray(0, body.position));
    section.bytes(burn.toBuffer()).bytes(body.bytes.subarray(body.position));
  }
}
