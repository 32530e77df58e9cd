// Offsets and numbers that Linux, the C library, ELF and the Itanium C++ ABI fix, as the assembly names them.

export const Syscall = {
  WRITE: 1,
  OPEN: 2,
  CLOSE: 3,
  FSTAT: 5,
  MMAP: 9,
  MPROTECT: 10,
  MUNMAP: 11,
  RT_SIGACTION: 13,
  RT_SIGPROCMASK: 14,
  GETPID: 39,
  MKDIR: 83,
  READLINK: 89,
  GETEUID: 107,
  GETTID: 186,
  TGKILL: 234,
  OPENAT: 257,
} as const;

const O = {
  WRONLY: 0o1,
  CREAT: 0o100,
  APPEND: 0o2000,
  NONBLOCK: 0o4000,
  DIRECTORY: 0o200000,
  NOFOLLOW: 0o400000,
  CLOEXEC: 0o2000000,
  PATH: 0o10000000,
};

export const Linux = {
  AT_SECURE: 23,
  EINTR: 4,
  EMFILE: 24,
  PROT_READ: 1,
  PROT_READ_WRITE: 3,
  /** Private, anonymous, and with no swap reserved. */
  MAP_FRESH: 0x4022,
  MAP_FIXED: 0x10,
  SIGABRT: 6,
  SIGABRT_MASK: 1 << 5,
  SIG_UNBLOCK: 1,
  PRIVATE_DIRECTORY: 0o700,
  PRIVATE_FILE: 0o600,
  OPEN_DIRECTORY: O.PATH | O.DIRECTORY | O.NOFOLLOW | O.CLOEXEC,
  OPEN_LOG: O.WRONLY | O.CREAT | O.APPEND | O.NONBLOCK | O.NOFOLLOW | O.CLOEXEC,
} as const;

/** `struct stat`. */
export const FileStatus = { links: 16, mode: 24, owner: 28, TYPE_AND_OTHERS: 0o170077, REGULAR: 0o100000 } as const;

/** `struct dl_phdr_info`. */
export const ModuleInfo = { bias: 0, path: 8, segments: 16, segmentCount: 24 } as const;

/** `struct r_debug` and the public start of `struct link_map`. */
export const Link = { first: 8, bias: 0, path: 8, dynamic: 16, next: 24, previous: 32 } as const;

/** `struct dl_find_object`. */
export const FoundObject = { mapStart: 8, linkMap: 24, size: 96 } as const;

/** The standard XSAVE layout, up to the end of the SSE, AVX and AVX-512 components. */
export const VectorArea = { header: 512, size: 2688, COMPONENTS: 0xe6, UPPER_HALVES: 0x44 } as const;

export const ElfHeader = { segments: 32, segmentCount: 56, size: 64, MAGIC: 0x464c457f } as const;
/** `CODE` is the type and flags of a loadable segment that can be read and run. */
export const Segment = {
  type: 0,
  flags: 4,
  address: 16,
  fileSize: 32,
  memorySize: 40,
  size: 56,
  CODE: 0x5_0000_0001,
} as const;
export const GnuHash = { bucketCount: 0, firstHashed: 4, filterWords: 8, size: 16 } as const;
export const Relocation = { address: 0, type: 8, symbol: 12, addend: 16, size: 24 } as const;
export const Symbol = { name: 0, info: 4, section: 6, address: 8, length: 16, size: 24 } as const;
/** `.eh_frame_hdr`: version 1 in the encodings that every linker uses. Its entries follow, and lead to the records. */
export const UnwindIndex = { USUAL_FORMAT: 0x3b031b01, count: 8, size: 12, lengthInRecord: 12 } as const;
