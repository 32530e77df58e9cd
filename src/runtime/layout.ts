// The records and constants that the injected assembly and the rewriter share. The assembly names them as
// `Record.field`, `Record.size` and `Group.CONSTANT`.

export type FieldType = 'u16' | 'u32' | 'i32' | 'i64';

export type RecordLayout<Field extends string> = Readonly<Record<Field | 'size', number>> & {
  readonly fields: readonly (readonly [Field, FieldType | number])[];
};

const FIELD_SIZES: Readonly<Record<FieldType, number>> = { u16: 2, u32: 4, i32: 4, i64: 8 };

/** Lays fields out in order. A number in place of a type reserves that many bytes. */
function record<Field extends string>(types: Record<Field, FieldType | number>): RecordLayout<Field> {
  const fields = Object.entries(types) as [Field, FieldType | number][];
  const offsets = {} as Record<Field, number>;
  let size = 0;
  for (const [name, type] of fields) {
    offsets[name] = size;
    size += typeof type === 'number' ? type : FIELD_SIZES[type];
  }
  return { ...offsets, size, fields };
}

/** The first bytes of the tables' segment. Hardened modules consult each other's tables only if all eight match. */
export const MAGIC = Buffer.from('VTVRW\0\0\x01', 'latin1');

// Written into the file. Unless a comment says otherwise, an address is relative to the Config, and 0 means none.

/** An array of records. Where it is searched, each record starts with its key, an i32, and they are sorted by it. */
export const Table = record({
  /** Relative to this Table. */
  start: 'i32',
  count: 'u32',
  stride: 'u32',
});

export const Config = record({
  magic: MAGIC.length,
  /** The Config's own address at a load bias of zero. */
  linkAddress: 'i64',
  /** A JSON text of how the file was hardened; the run time does not read it. */
  manifest: 'i32',
  options: 'u32',
  elfHeader: 'i32',
  /** The program's own `__vtv_verify_fail`. */
  failureHandler: 'i32',
  /** The registrations that were made at rewrite time, as lines to trace. */
  traceText: 'i32',
  sealedStart: 'i32',
  sealedSize: 'u32',
  imports: 'i32',
  importCount: 'u32',
  mapVariables: 'i32',
  state: 'i32',
  registry: 'i32',
  /** The registry's size in bytes, less one entry. */
  registryMask: 'u32',
  /** One writable bit for each site: whether it has been logged. */
  loggedSites: 'i32',
  points: Table.size,
  classes: Table.size,
  classNames: Table.size,
  callbacks: Table.size,
  linkage: Table.size,
  ownScans: Table.size,
  siteBlocks: Table.size,
  siteCount: 'u32',
  namedCode: Table.size,
  dynamicSymbolCount: 'u32',
});

export const Option = { LOG: 1, TRAP: 2, STRICT: 4, DEBUG: 8, REGISTERS_OWN_POINTS: 16 } as const;

/** An address point of this module. */
export const Point = record({
  address: 'i32',
  number: 'u32',
  slotCount: 'u16',
  /** How many of the slots cannot belong to a function table that follows. */
  certainSlotCount: 'u16',
  flags: 'u32',
});

export const PointFlag = {
  /** Its class has ancestors that only another module describes. */
  OPEN: 1,
  /** Its class is unknown, so it may be any. */
  UNTYPED: 2,
  /** It cannot be a C function table that merely looks like a vtable. */
  CERTAIN: 4,
} as const;

/** What a map variable points to. The class's tag in the registry is its index plus one. */
export const ClassSet = record({
  /** The mangled name; 0 if no other module can name the class. */
  name: 'i32',
  runs: 'i32',
  runCount: 'u32',
});

/** Consecutively numbered address points. */
export const Run = record({ first: 'u32', count: 'u32' });

/** Finds the classes that checks ask for by name. */
export const ClassName = record({ hash: 'i32', index: 'u32' });

export const Callback = record({ address: 'i32' });

export const Span = record({ start: 'i32', length: 'u32' });

/** Where the init routine looks for vtables that the static tables do not settle. */
export const OwnScan = record({
  start: 'i32',
  length: 'u32',
  /** If set, `start` is a GOT entry that says where the vtable really is. */
  isIndirect: 'u32',
});

/** Leads into the packed list of sites that site-table.ts describes. */
export const SiteBlock = record({ key: 'i32', data: 'i32' });

/** Code that holds a site. What is not listed here is named from the dynamic symbols. */
export const NamedCode = record({ start: 'i32', length: 'u32', name: 'i32' });

/** What one check demands. `classCount` class indexes follow, each a u32. */
export const Check = record({ strength: 'u16', classCount: 'u16', slot: 'u32', expected: 'i32' });

export const Strength = { TABLE: 0, VTABLE: 1, CLASS: 2 } as const;

// Filled at run time, then sealed. Addresses are absolute.

/** Words that the loader fills, 0 where it has no such symbol. Imported functions used as callbacks follow. */
export const Imports = record({
  iterateModules: 'i64',
  findObject: 'i64',
  secureGetenv: 'i64',
  failureHandler: 'i64',
  free: 'i64',
});

export const IMPORTED_SYMBOLS: Readonly<Record<(typeof Imports.fields)[number][0], string>> = {
  iterateModules: 'dl_iterate_phdr',
  findObject: '_dl_find_object',
  secureGetenv: 'secure_getenv',
  failureHandler: '_Z17__vtv_verify_failPPvPKv',
  free: 'free',
};

export const Loaded = record({
  start: 'i64',
  end: 'i64',
  bias: 'i64',
  segments: 'i64',
  segmentCount: 'i64',
  path: 'i64',
  dynamic: 'i64',
  unwindIndex: 'i64',
  /** Set if the module is hardened. */
  config: 'i64',
  relroStart: 'i64',
  relroEnd: 'i64',
  codeStart: 'i64',
  codeEnd: 'i64',
  nameHash: 'i64',
  flags: 'i64',
});

export const LoadedFlag = { C_RUNTIME: 1, CXX_RUNTIME: 2, PERMANENT: 4, FOLLOWED: 8, NEIGHBOUR: 16 } as const;

export const Limit = {
  MODULES: 512,
  LOG_DIRECTORY: 1024,
  LINE: 1024,
  PATH: 512,
  NAME: 240,
  /** The most words that a trampoline puts on the stack after the return address that identifies its site. */
  WORDS_ABOVE_SITE: 5,
  SITES_PER_BLOCK: 32,
  /** The largest stretch of another module that is searched for vtables, and the most that start-up searches in all. */
  SCAN: 256 * 1024,
  SCAN_TOTAL: 1024 * 1024,
  /** The same for a module that shows no sign of sharing objects with this one. */
  SCAN_OF_STRANGER: 64 * 1024,
  SAMPLED_EXPORTS: 16,
} as const;

export const State = record({
  isInitialised: 'i64',
  /** One of `VectorSave`. */
  vectorSave: 'i64',
  registered: 'i64',
  /** The vtables of `__class_type_info`, `__si_class_type_info` and `__vmi_class_type_info`, once seen. */
  typeinfoVtables: 3 * 8,
  moduleCount: 'i64',
  logDirectory: Limit.LOG_DIRECTORY,
  /** The modules that cannot be unloaded before this one, sorted by address. */
  modules: Limit.MODULES * Loaded.size,
});

export const VectorSave = { UNKNOWN: 0, FXSAVE: 1, XSAVE: 2 } as const;

/** One member of one set. Tag 0 is the set of all vtables. */
export const RegistryEntry = record({ vptr: 'i64', tag: 'u32', slotCount: 'u32' });

/** A pair's home in the registry is at byte `(2 * vptr + tag * TAG_STEP) & mask`, so neighbours do not collide. */
export const Registry = { TAG_STEP: 0x9e370 } as const;

export const NameHash = { SEED: 5381, FACTOR: 33 } as const;

// On the stack, for the length of one check.

export const Frame = record({
  /** The last module that the loader was asked for. It is forgotten on return, as it may be unloaded. */
  transient: Loaded.size,
  lastModule: 'i64',
  isLearning: 'i64',
  scanBudget: 'i64',
  moduleCount: 'i64',
  query: 'i64',
  sought: 'i64',
  vtable: 'i64',
  slotCount: 'i64',
  visitor: 'i64',
  lineEnd: 'i64',
});

export const Region = { MAPPED: 1, CONSTANT: 2, CODE: 4 } as const;

export const Kind = { NONE: 0, ROOT: 1, SINGLE: 2, MULTIPLE: 3 } as const;

/** What a pointer can be: the kernel maps nothing lower, and nothing with more bits. */
export const Address = { LOWEST: 0x10000, BITS: 56 } as const;
