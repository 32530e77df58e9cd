// The archive libraries stay out of the bundle, where they would slow down every start of the command.
import { createRequire } from 'node:module';

const load = createRequire(import.meta.url);

export const tarLibrary = (): typeof import('tar-stream') => load('tar-stream') as typeof import('tar-stream');
export const zipLibrary = (): typeof import('@zip.js/zip.js') =>
  load('@zip.js/zip.js') as typeof import('@zip.js/zip.js');
