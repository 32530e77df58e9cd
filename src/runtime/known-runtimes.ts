// The run times that make vtables as no C++ compiler does. Each is recognised by what a file holds, never by its name.
// docs/guarantees.md lists them.

export type RelaxationKind = 'static' | 'copied' | 'generated';

export interface KnownRuntime {
  readonly name: string;
  /** A module uses it if each of these matches the name of one of its sections or symbols, defined or not. */
  readonly marks: readonly RegExp[];
  readonly relaxation: RelaxationKind;
  /** The mangled root of the classes concerned. Checks of a class that is known to be unrelated stay as they are. */
  readonly root?: string;
  /** For `generated`: the name in the typeinfo that the vtables bear. */
  readonly typeinfoName?: string;
  readonly why: string;
}

export const KNOWN_RUNTIMES: readonly KnownRuntime[] = [
  {
    name: 'the D run time',
    marks: [/^(_d_dso_registry|__minfo|minfo)$/],
    relaxation: 'static',
    why: 'its compilers give extern(C++) classes vtables with no header, some in writable data',
  },
  {
    name: 'the HotSpot JVM',
    marks: [/^gHotSpotVMStructs$/, /^JNI_CreateJavaVM$/],
    relaxation: 'copied',
    root: '8Metadata',
    why: 'the objects in its class-data archive use copies of its vtables',
  },
  {
    name: 'UNO',
    marks: [/^(uno_(type_|any_|get)|typelib_|cppu_unsatisfied_|rtl_uString_|_ZT[IS]N3com3sun4star3uno)/],
    relaxation: 'generated',
    root: 'N3com3sun4star3uno10XInterfaceE',
    typeinfoName: '*N12_GLOBAL__N_19ProxyRttiE',
    why: 'its C++ bridge generates the vtables of proxies, and their code, at run time',
  },
];
