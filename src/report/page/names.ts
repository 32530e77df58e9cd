/** Fits a C++ name into `width` characters: first its scopes go, and then its middle. */
export function abbreviate(name: string, width: number): string {
  if (name.length <= width) return name;
  const letters = [...name.replace(/(?:\b\w+|\(anonymous namespace\))::/g, '')];
  if (letters.length <= width) return letters.join('');
  const tail = Math.floor(width / 3);
  return `${letters.slice(0, width - tail - 1).join('')}…${letters.slice(-tail).join('')}`;
}
