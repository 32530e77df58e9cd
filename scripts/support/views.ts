/** How much a linked file tells about itself, and the options with which objcopy makes it so. */
export const VIEWS = { DWARF: [], symbols: ['--strip-debug'], stripped: ['--strip-all'] } as const;

export type View = keyof typeof VIEWS;

export const VIEW_NAMES = Object.keys(VIEWS) as View[];
