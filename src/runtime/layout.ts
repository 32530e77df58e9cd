// The records and constants that the injected assembly and the rewriter share. The assembly names them as
// `Record.field`, `Record.size` and `Group.CONSTANT`. Any change here changes the magic number (magic.ts).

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

/** The offsets of a record's fields from some other place, where the record lies at `start`. */
function offsetsAt<Field extends string>(layout: RecordLayout<Field>, start: number): Readonly<Record<Field, number>> {
  return Object.fromEntries(layout.fields.map(([name]) => [name, start + layout[name]])) as Record<Field, number>;
}

/** What a pointer can be: the kernel maps nothing lower, and nothing with more bits. */
export const Address = { LOWEST: 0x10000, BITS: 56, PAGE: 4096 } as const;

// Written into the file. Unless a comment says otherwise, an address is relative to the Config, and 0 means none.

/** An array of records. Where it is searched, each record starts with its key, an i32, and they are sorted by it. */
export const Table = record({
  /** Relative to this Table. */
  start: 'i32',
  count: 'u32',
  stride: 'u32',
});

export const Span = record({ start: 'i32', length: 'u32' });

export const Config = record({
  magic: 8,
  /** The Config's own address at a load bias of zero. */
  linkAddress: 'i64',
  /** A JSON text of how the file was hardened; the run time does not read it. */
  manifest: 'i32',
  options: 'u32',
  elfHeader: 'i32',
  /** The program headers, for when they do not follow it. */
  segments: 'i32',
  /** The program's own `__vtv_verify_fail`. */
  failureHandler: 'i32',
  /** The members of each class's set, as lines to trace. */
  traceText: 'i32',
  sealedStart: 'i32',
  sealedSize: 'u32',
  imports: 'i32',
  mapVariables: 'i32',
  state: 'i32',
  /** One writable bit for each site: whether it has been logged. In a trial file, hashes of what has been recorded. */
  loggedSites: 'i32',
  /** The head of a static program's own list of modules. */
  firstLink: 'i32',
  /** Words that hold the vptr of each `Kind` of typeinfo, in that order. */
  rootTypeinfo: 'i32',
  singleTypeinfo: 'i32',
  multipleTypeinfo: 'i32',
  /** The point table, which point-table.ts describes. */
  top: 'i32',
  wordCount: 'u32',
  points: 'i32',
  outliers: Table.size,
  ancestries: Table.size,
  /** The vtables that the loader copies here from other modules. */
  copies: Table.size,
  namedCode: Table.size,
  dynamicSymbolCount: 'u32',
  /** These two and the manifest keep their places, where they are read in the files of every release. */
  siteBlocks: Table.size,
  siteCount: 'u32',
  /** What shadow.ts describes. */
  shadow: 'i32',
  shadowPlaneSize: 'u32',
  shadowNullWords: 'u32',
  shadowPoints: Table.size,
  staticEntries: Table.size,
  callbacks: Table.size,
  /** Sealed or read-only words that hold the functions of other modules whose address this one takes. */
  importedCallbacks: Table.size,
  /** Where no function table starts, and where none has an entry. */
  noTables: Table.size,
  noEntries: Table.size,
  /** The name of the build. */
  build: 'i32',
  /** The address points of Clang's relative vtables, as Outliers. */
  relativePoints: Table.size,
  functionTables: Table.size,
});

export const Option = { LOG: 1, TRAP: 2, STRICT: 4, DEBUG: 8, REPORT: 16, RECORD: 32 } as const;

/** What an address point serves. Its classes' keys follow, each an odd u32, and then an `End`. */
export const Descriptor = record({ slotCount: 'u32' });

/** Any other even value is the distance from its own end to more keys. */
export const End = {
  /** Only its RTTI shows whether there are more classes. */
  OPEN: 0,
  CLOSED: 2,
  /** Without RTTI it may be any class's. */
  ANY: 4,
} as const;

export const PointTable = {
  /** The entry 0 names the table's own start as its Descriptor, so no address point lies among these top words. */
  UNUSED_WORDS: 4,
  /** The Descriptors lie within this many bytes before the table. */
  REACH: 256 * 1024,
} as const;

/** An address point beyond the point table. */
export const Outlier = record({ address: 'i32', descriptor: 'i32' });

/** The init routine notes at `keys` the classes at `offset` in the class whose typeinfo the word at `place` names. */
export const Ancestry = record({ place: 'i32', offset: 'u32', keys: 'i32' });

export const ShadowPoint = record({
  address: 'i32',
  slotCount: 'u32',
  lowSets: 'i32',
  highSets: 'i32',
  positions: 'i32',
});

/** No address has this byte at its top, and no misaligned one has it at its bottom. */
export const ShadowWord = { FILLER_BYTE: 0xf8 } as const;

/** A word of writable data that holds a function. `vtable` is 0 in a C table, and `target` if only a relocation says. */
export const StaticEntry = record({ place: 'i32', vtable: 'i32', target: 'i32' });

/**
 * C tables, which end within `length`. One starts at `start`, and at each multiple of `step` from there unless that is 0.
 * A distance that has no bit of `mask` is one of those. If they are `constant`, none of their words can be written.
 */
export const TableRun = record({ start: 'i32', length: 'u32', mask: 'i32', step: 'u16', isConstant: 'u16' });

/** Which of the C tables that files hold a check admits: those with the file's own entry, or with any callback. */
export const Held = { UNCHANGED: 1, CLOSED: 2 } as const;

export const Place = record({ address: 'i32' });

/** Leads into the packed list of sites that site-table.ts describes. */
export const SiteBlock = record({ key: 'i32', data: 'i32' });

/** Code that holds a site. What is not listed here is named from the dynamic symbols. */
export const NamedCode = record({ start: 'i32', length: 'u32', name: 'i32' });

/** What one check demands. A Wanted follows for each of its classes, or of its families. */
export const Check = record({
  strength: 'u16',
  classCount: 'u16',
  slot: 'u16',
  /** One of `Use`. */
  use: 'u16',
  expected: 'i32',
  admitsCopies: 'u16',
  admitsForeign: 'u16',
  admitsHooks: 'u16',
  /** One of `Held`, or 0. */
  heldTables: 'u16',
  /** If generated vtables pass, the key of the class that their typeinfo must name, or `Generator.ANY`. */
  generator: 'i32',
  familyCount: 'u32',
});

/** A read of the header needs no slot. A member pointer's is passed with the Check. A relative slot has 32 bits. */
export const Use = { CALL: 0, HEADER: 1, MEMBER_POINTER: 2, RELATIVE: 3 } as const;

/** Stands for the offset of whichever subobject. */
export const Subobject = { ANYWHERE: -(2 ** 31) } as const;

export const Generator = { ANY: 2 } as const;

/** The name is 0 if no other module can name the class. */
export const Wanted = record({ key: 'i32', name: 'i32', mapVariable: 'i32' });

export const Strength = { TABLE: 0, VTABLE: 1, CLASS: 2 } as const;

export const Hash = { SEED: 5381, OF_SYMBOL: 33, OF_CLASS: 0x01000193 } as const;

// Filled at run time, then sealed. Addresses are absolute.

/** What is taken from the C library and the loader themselves, in the order of `texts_services`. */
export const Services = record({
  iterateModules: 'i64',
  findObject: 'i64',
  findLink: 'i64',
  secureGetenv: 'i64',
  isSingleThreaded: 'i64',
  stackEnd: 'i64',
});

/** Words that the loader fills, or leaves 0. The Services stand in where the C library cannot be found. */
export const Imports = record({
  services: Services.size,
  loaderList: 'i64',
  /** musl exports a pointer to it instead. */
  loaderListPointer: 'i64',
  failureHandler: 'i64',
});

export const Limit = {
  LOG_DIRECTORY: 1024,
  LINE: 1024,
  PATH: 512,
  NAME: 240,
  /** The room that a violation's line keeps for its build. */
  BUILD: 32,
  /** The most words that a trampoline puts on the stack after the return address that identifies its site. */
  WORDS_ABOVE_SITE: 6,
  /** No vtable has more. */
  SLOTS: 0xffff,
  SITES_PER_BLOCK: 32,
  /** A trial file remembers two to this power of the things that it has recorded. */
  SEEN_BITS: 18,
  /** The room for a list of keys that is made at run time. The classes that do not fit are found through RTTI. */
  KEYS: 32,
  /** Past so many plugins, asking the loader is quicker than following its list. */
  LINKS: 32,
  /** How far into a constant table a witness vouches for an entry. */
  TABLE_WORDS: 256,
  /** How often a thread looks whether another has closed the map. That takes about a tenth of a second. */
  SPINS: 2 ** 24,
  /** The room for a list of all modules, while one starts. */
  LIST_SIZE: 2 ** 20,
} as const;

/** A hardened module's own page. It turns to zeros when dlclose takes the module. */
export const State = record({
  map: 'i64',
  /** Minus the address of the map's hints. Subtracting it finds a hint, and borrows unless there is no map. */
  negatedHints: 'i64',
  isInitialised: 'i64',
  isPlugin: 'i64',
  /** The last of the records that last only as long as this module. */
  held: 'i64',
  /** The program's `__cxa_finalize`, if that can tell dlclose from exit. */
  finalize: 'i64',
  logDirectory: Limit.LOG_DIRECTORY,
});

/** A module. It starts as the loader's `link_map` does. The map holds one for each module that it knows. */
export const Loaded = record({
  bias: 'i64',
  path: 'i64',
  dynamic: 'i64',
  segments: 'i64',
  segmentsEnd: 'i64',
  start: 'i64',
  /** What the loader makes read-only once it is relocated. Both are 0 if there is no such segment. */
  relroStart: 'i64',
  relroEnd: 'i64',
  /** Set if the module is hardened. */
  config: 'i64',
  // The rest, but for `extent`, is filled in only for the map.
  top: 'i64',
  points: 'i64',
  /** Sorted i32s. Each, plus `functionsBias`, is a function's distance from `codeStart`. */
  functions: 'i64',
  functionsSize: 'u32',
  functionsAlignment: 'i32',
  functionsBias: 'i32',
  /** Set if the next record has a point table for this module's copied vtables. */
  hasCopies: 'u32',
  codeStart: 'i64',
  /** A bit for each 16 bytes from `codeStart`, set if a virtual method starts there; 0 if there is none. */
  methods: 'i64',
  /** The mapping that holds an unhardened module's point table and `methods`. */
  index: 'i64',
  indexSize: 'u32',
  leftAt: 'u32',
  /** Of an unhardened module: where the data that its file holds end, and its .bss starts. */
  dataEnd: 'i64',
  previous: 'i64',
  // Every reader tests one of these first, so they are written last and cleared first.
  wordCount: 'i64',
  codeSize: 'i64',
  extent: 'i64',
});

/**
 * What a probe needs of a record. A product of 16 bits with its size, whatever the other factor, is the offset of one
 * in a table of 64 KiB.
 */
export const Lookup = record({ top: 'i64', points: 'i64', wordCount: 'i64', unused: 40 });

export const HeaderPage = record({
  /** Where all the map's memory starts. */
  mapping: 'i64',
  services: Services.size,
  /** One of `VectorSave`. */
  vectorSave: 'i64',
  /** Where the records of the permanent modules end. */
  permanentEnd: 'i64',
  /** The loader's entry for the last permanent module. */
  lastPermanentLink: 'i64',
  /** No module is sought beyond these: at first the bounds of the permanent ones, which point only to each other. */
  lowest: 'i64',
  highest: 'i64',
});

export const VectorSave = { FXSAVE: 1, XSAVE: 2, IF_IN_USE: 3 } as const;

// Hints are writable. Whatever they hold, they decide only how soon a verdict is reached.

/** `kind` is 0 for a vtable of the module with that record, or else `Hinted.TABLE` or `Hinted.PLUGIN`. */
export const VptrHint = record({ recordNumber: 'u16', kind: 'u16' });

export const FunctionHint = record({
  /** The offset of its module's record, or `Hinted.NO_RECORD`. */
  record: 'i32',
  /** Its offset in that module's list of functions. */
  position: 'u32',
  /** From the module's start. */
  witness: 'u32',
  /** How often it has passed with no witness. */
  calls: 'u32',
});

const LOW_BITS = 2 ** 16;
const BY_LOW_BITS = LOW_BITS + FunctionHint.size;

export const HintArea = record({
  /** By a vptr's low 16 bits: a VptrHint. */
  vptrs: BY_LOW_BITS,
  /** By a function's low 16 bits: a FunctionHint. */
  functions: BY_LOW_BITS,
  /** By either's: the loader's entry for its plugin, the vtable that it is a copy of, or its TableRun's number. */
  origins: BY_LOW_BITS,
  /** By page: its module's record, or the page's number with `Hinted.NO_RECORD`. */
  pages: 4096 * 4,
  clock: 'i64',
  isMapOpen: 'i64',
  arePluginsStale: 'i64',
  hasExitHandlerRun: 'i64',
  isLogRefused: 'i64',
});

export const Hinted = {
  SIZE: Math.ceil(HintArea.size / Address.PAGE) * Address.PAGE,
  TABLE: 1,
  PLUGIN: 2,
  NO_RECORD: -(2 ** 31),
  PAGE_MASK: 4095,
  METHOD_SHIFT: 4,
  RUN_SHIFT: Math.log2(TableRun.size),
  /** A call with no witness costs about as much as searching two to this power bytes for one. */
  BYTES_SEARCHED_SHIFT: 14,
} as const;

// The map's memory, upwards: the hints, the HeaderPage, a guard page, the Lookups, the records, and a guard page.
// A pointer to the map points to the records.

const RECORD = 256;
const MAP_SIZE = (LOW_BITS / Lookup.size) * RECORD;

export const Header = offsetsAt(HeaderPage, -LOW_BITS - 2 * Address.PAGE);
export const Hints = offsetsAt(HintArea, Header.mapping - Hinted.SIZE);

export const ProcessMap = {
  SIZE: MAP_SIZE,
  RECORD,
  RECORD_SHIFT: Math.log2(RECORD),
  /** Turns any hint into the offset of a record. */
  MASK: MAP_SIZE - RECORD,
  LOOKUPS: -LOW_BITS,
  WITH_LOOKUPS: LOW_BITS + MAP_SIZE,
  /** Of the hints, so that a probe can put a Lookup's offset in the low bits of a hint's address. */
  ALIGNMENT: LOW_BITS,
  /** The last guard page is taken from the room for aligning. */
  RESERVED: LOW_BITS - Hints.vptrs + MAP_SIZE,
  /** How many modules must join before a record is used again, as a slow thread may still be reading it. */
  GRACE: 256,
} as const;

// For the length of one entry into the run time.

/** A module in the loader's list. The names are hashed, and 0 if it has none. */
export const Listed = record({ module: Loaded.size, fileName: 'u32', soname: 'u32', isNeeded: 'i64' });

export const Frame = record({
  /** The last module that the loader was asked for. It is forgotten on return, as it may be unloaded. */
  transient: Loaded.size,
  /** The loader's entry for it, if its ELF header lies at its bias. */
  link: 'i64',
  /** What plugins.s has found. */
  plugin: Loaded.size,
  /** The code that a slot last led to. */
  codeStart: 'i64',
  codeSize: 'i64',
  /** The slot that the check is about; 0 if it is about none. */
  slot: 'u32',
  /** Cleared as the slot is written. Once it is set, `entry` is what the slot held at the first look. */
  isEntryRead: 'u32',
  entry: 'i64',
  query: 'i64',
  sought: 'i64',
  vtable: 'i64',
  offset: 'i64',
  queue: 'i64',
  classVisitor: 'i64',
  pointVisitor: 'i64',
  nextDescriptor: 'i64',
  nextKey: 'i64',
  keysEnd: 'i64',
  list: 'i64',
  listEnd: 'i64',
  lineEnd: 'i64',
});

export const Region = { MAPPED: 1, CONSTANT: 2, CODE: 4, IN_FILE: 8 } as const;

export const Kind = { NONE: 0, ROOT: 1, SINGLE: 2, MULTIPLE: 3 } as const;
