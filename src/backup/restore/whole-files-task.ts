import { breathe } from '../../base/async.js';
import type { Task } from '../../pool/workers/task.js';
import type { Attributes } from '../entry.js';
import type { Bytes } from '../paths.js';
import { type FileProblem, problemOf } from '../problem.js';
import { MetadataSetter } from './metadata.js';
import { OutputFile } from './output-file.js';

export interface WholeFile extends Attributes {
  key: Bytes;
  path: Bytes;
  /** Where its content lies in the block. */
  at: number;
  size: number;
}

export interface WrittenFiles {
  /** For each file, whether it is there now. */
  written: boolean[];
  problems: FileProblem[];
}

/** Makes files in directories that are known to be real ones. */
export const writeFiles: Task<WholeFile[], WrittenFiles> = {
  module: 'backup/restore/whole-files-task.js',
  name: 'writeFiles',
  async run(block, files) {
    const metadata = new MetadataSetter();
    const result: WrittenFiles = { written: [], problems: [] };
    for (const file of files) {
      await breathe();
      result.written.push(writeFile(block, file, metadata, result.problems));
    }
    return result;
  },
};

function writeFile(block: Buffer, file: WholeFile, metadata: MetadataSetter, problems: FileProblem[]): boolean {
  try {
    const output = new OutputFile(file.path);
    try {
      output.write(block.subarray(file.at, file.at + file.size));
    } catch (error) {
      output.discard();
      throw error;
    }
    output.finish(file.size, (fd) => metadata.tryApply(fd, file, problems));
    return true;
  } catch (error) {
    problems.push(problemOf(file.key, 'restore', error));
    return false;
  }
}
