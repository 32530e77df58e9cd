export type PrebuiltName = 'runtime.json' | 'demangler.wasm';

/**
 * Reads what `npm run build` has made in advance. The build replaces this file in dist/ with one that can. Compiling
 * again puts this one back, so nothing prebuilt outlives the code that it was made by.
 */
export const readPrebuilt: (name: PrebuiltName) => Buffer<ArrayBuffer> | undefined = () => undefined;
