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
