import { fileURLToPath } from 'node:url';
import type { CommandModule } from 'yargs';

export const cmakeModuleCommand: CommandModule = {
  command: 'cmake-module',
  describe: 'Print the path of the CMake module',
  handler: () =>
    void process.stdout.write(`${fileURLToPath(new URL('../../cmake/VtvHarden.cmake', import.meta.url))}\n`),
};
