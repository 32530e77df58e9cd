export const NOT_ENOUGH_MEMORY = 'there is not enough memory to analyse it';

/** The input cannot be handled. The message gives the cause; whoever opened the file adds its name. */
export class InputError extends Error {
  override name = 'InputError';
}

export function malformed(structure: string, detail: string): InputError {
  return new InputError(`damaged ${structure}: ${detail}`);
}
