declare module 'elfy' {
  export interface RawHeader {
    type: string | undefined;
    machine: string | undefined;
    entry: number;
    phoff: number;
    shoff: number;
    phentsize: number;
    phnum: number;
    shentsize: number;
    shnum: number;
    shstrndx: number;
  }
  export interface RawProgram {
    offset: number;
    vaddr: number;
    paddr: number;
    filesz: number;
    memsz: number;
    align: number;
  }
  export interface RawSection {
    name: number;
    addr: number;
    off: number;
    size: number;
    link: number;
    info: number;
  }
  export class Parser {
    mapFlags: () => unknown;
    parseHeader(file: Buffer): RawHeader;
    parseProgram(entry: Buffer, header: RawHeader, file: Buffer): RawProgram;
    parseSection(entry: Buffer, header: RawHeader, file: Buffer): RawSection;
  }
}

declare module 'gecko-profiler-demangle/index_bg.js' {
  export function __wbg_set_wasm(exports: WebAssembly.Exports): void;
  export function __wbindgen_init_externref_table(): void;
  export function demangle_any(symbol: string): string;
}

// These two ship types, but their `exports` maps hide them.
declare module 'capstone-wasm' {
  export const Const: Record<'CS_ARCH_X86' | 'CS_MODE_64' | 'CS_OPT_DETAIL' | 'CS_OPT_ON', number>;
  export function loadCapstone(module: object): Promise<void>;
}

declare module 'keystone-wasm' {
  export const Const: Record<'KS_ARCH_X86' | 'KS_MODE_64', number>;
  export function loadKeystone(module: object): Promise<void>;
}
