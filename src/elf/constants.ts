// The numbers of the System V gABI and the x86-64 psABI, under their usual names.

export const WORD = 8;
export const PAGE = 0x1000;
export const HEADER_SIZE = 64;
export const SEGMENT_ENTRY_SIZE = 56;
export const SECTION_ENTRY_SIZE = 64;
export const DYNAMIC_ENTRY_SIZE = 16;
export const SYMBOL_SIZE = 24;
export const RELOCATION_SIZE = 24;

export const ET = { REL: 1, EXEC: 2, DYN: 3, CORE: 4 } as const;

export const PT = {
  LOAD: 1,
  DYNAMIC: 2,
  INTERP: 3,
  NOTE: 4,
  PHDR: 6,
  TLS: 7,
  GNU_EH_FRAME: 0x6474e550,
  GNU_RELRO: 0x6474e552,
  GNU_PROPERTY: 0x6474e553,
} as const;

export const PF = { X: 1, W: 2, R: 4 } as const;

export const SHT = {
  NULL: 0,
  PROGBITS: 1,
  SYMTAB: 2,
  STRTAB: 3,
  RELA: 4,
  DYNAMIC: 6,
  NOTE: 7,
  NOBITS: 8,
  DYNSYM: 11,
  PREINIT_ARRAY: 16,
} as const;

export const SHF = {
  WRITE: 1,
  ALLOC: 2,
  EXECINSTR: 4,
  TLS: 0x400,
  COMPRESSED: 0x800,
} as const;

export const SHN = { UNDEF: 0, LORESERVE: 0xff00, ABS: 0xfff1, XINDEX: 0xffff } as const;

export const STT = { NOTYPE: 0, OBJECT: 1, FUNC: 2, SECTION: 3, FILE: 4, TLS: 6, GNU_IFUNC: 10 } as const;

export const STB = { LOCAL: 0, GLOBAL: 1, WEAK: 2 } as const;

export const DT = {
  NULL: 0,
  NEEDED: 1,
  PLTRELSZ: 2,
  PLTGOT: 3,
  HASH: 4,
  STRTAB: 5,
  SYMTAB: 6,
  RELA: 7,
  RELASZ: 8,
  RELAENT: 9,
  STRSZ: 10,
  INIT: 12,
  FINI: 13,
  SONAME: 14,
  REL: 17,
  DEBUG: 21,
  JMPREL: 23,
  INIT_ARRAY: 25,
  FINI_ARRAY: 26,
  INIT_ARRAYSZ: 27,
  FINI_ARRAYSZ: 28,
  PREINIT_ARRAY: 32,
  PREINIT_ARRAYSZ: 33,
  RELRSZ: 35,
  RELR: 36,
  /** Mozilla's `relrhack` hides RELR from old loaders under these tags, and the module applies it itself. */
  OWN_RELRSZ: 0x8000023,
  OWN_RELR: 0x8000024,
  GNU_HASH: 0x6ffffef5,
  VERSYM: 0x6ffffff0,
  RELACOUNT: 0x6ffffff9,
  FLAGS_1: 0x6ffffffb,
  VERDEF: 0x6ffffffc,
  VERDEFNUM: 0x6ffffffd,
  VERNEED: 0x6ffffffe,
  VERNEEDNUM: 0x6fffffff,
} as const;

export const DF_1_PIE = 0x08000000;

export const R_X86_64 = {
  NONE: 0,
  ABS64: 1,
  COPY: 5,
  GLOB_DAT: 6,
  JUMP_SLOT: 7,
  RELATIVE: 8,
  TLSDESC: 36,
  IRELATIVE: 37,
} as const;
