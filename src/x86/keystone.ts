import { Const, Keystone, loadKeystone } from 'keystone-wasm';

await loadKeystone();
const engine = new Keystone(Const.KS_ARCH_X86, Const.KS_MODE_64);

/** Keystone predates CET. */
const ENDBR64 = '.byte 0xf3, 0x0f, 0x1e, 0xfa';

/** Assembles Intel-syntax source for address 0. */
export function assemble(source: string): Buffer {
  try {
    return Buffer.from(engine.asm(source.replaceAll('endbr64', ENDBR64)));
  } catch (cause) {
    throw new Error(`Keystone cannot assemble "${source.slice(0, 200)}"`, { cause });
  }
}
