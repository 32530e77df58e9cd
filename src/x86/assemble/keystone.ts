import { prepareEngine } from '../emscripten.js';

/** The package's own class cannot be used until a turn of the event loop after the module has started. */
interface KeystoneModule {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _free(address: number): void;
  _ks_open(architecture: number, mode: number, handle: number): number;
  _ks_asm(handle: number, source: number, address: bigint, code: number, size: number, statements: number): number;
  _ks_free(code: number): void;
}

/** Where the calls leave their results. */
const RESULT = { handle: 0, code: 4, size: 8, statements: 12, end: 16 } as const;

/** Keystone predates CET. */
const ENDBR64 = '.byte 0xf3, 0x0f, 0x1e, 0xfa';

const keystone = await prepareEngine<KeystoneModule>('Keystone');

class Assembler {
  private readonly wasm = keystone.start();
  private readonly results = this.wasm._malloc(RESULT.end);

  constructor() {
    const { constants } = keystone;
    this.wasm._ks_open(constants.KS_ARCH_X86, constants.KS_MODE_64, this.results + RESULT.handle);
  }

  assemble(source: string): Buffer | undefined {
    const { wasm, results } = this;
    const text = Buffer.from(`${source}\0`);
    const input = wasm._malloc(text.length);
    wasm.HEAPU8.set(text, input);
    const outputs = [results + RESULT.code, results + RESULT.size, results + RESULT.statements] as const;
    const status = wasm._ks_asm(this.result('handle'), input, 0n, ...outputs);
    wasm._free(input);
    if (status !== 0) return undefined;
    const code = this.result('code');
    const bytes = Buffer.from(wasm.HEAPU8.subarray(code, code + this.result('size')));
    wasm._ks_free(code);
    return bytes;
  }

  private result(field: keyof typeof RESULT): number {
    return new DataView(this.wasm.HEAPU8.buffer).getUint32(this.results + RESULT[field], true);
  }
}

let assembler: Assembler | undefined;

/** Assembles Intel-syntax source for address 0. */
export function assemble(source: string): Buffer {
  const bytes = (assembler ??= new Assembler()).assemble(source.replaceAll('endbr64', ENDBR64));
  if (!bytes) throw new Error(`Keystone cannot assemble "${source.slice(0, 200)}"`);
  return bytes;
}
