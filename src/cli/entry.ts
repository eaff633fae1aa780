// The start of the bundle. V8 is tuned before any other module runs.
import { tuneForLoading } from './runtime.js';

const isServing = process.argv[2] === 'serve';
if (isServing) tuneForLoading();
import('./program.js').then(({ runProgram }) => runProgram(isServing));
