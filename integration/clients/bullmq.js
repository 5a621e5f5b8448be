// Drives BullMQ, with its default key names, against a server on 127.0.0.1.
//
//   node bullmq.js check --port PORT
//       Runs 1,000 jobs of every kind, and prints as JSON what the workers saw.
//   node bullmq.js bench --port PORT [--jobs 5000] [--queues 1] [--concurrency 50]
//       Adds and processes plain jobs, and prints as JSON how many a second.
//   node bullmq.js serial --port PORT [--jobs 5000]
//       Completes and removes jobs one at a time.
//   node bullmq.js drain --port PORT [--jobs 5000]
//       Prints as JSON how long it takes to drain that many jobs.
import { randomUUID } from 'node:crypto';
import { parseArgs } from 'node:util';

import { bench, drain, serial } from './bench.js';
import { check } from './check.js';

const modes = { check, bench, serial, drain };

function usageError(problem) {
  console.error(`${problem}\nusage: node bullmq.js ${Object.keys(modes).join('|')} --port PORT [--jobs N] [--queues N] [--concurrency N] [--timeout SECONDS]`);
  process.exit(2);
}

function readCommandLine() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      port: { type: 'string', default: '' },
      jobs: { type: 'string', default: '5000' },
      queues: { type: 'string', default: '1' },
      concurrency: { type: 'string', default: '50' },
      timeout: { type: 'string', default: '180' },
    },
  });
  if (positionals.length !== 1 || !Object.hasOwn(modes, positionals[0])) {
    throw new Error('name one mode');
  }
  const options = { mode: positionals[0] };
  for (const [name, text] of Object.entries(values)) {
    if (!/^[1-9]\d*$/.test(text)) {
      throw new Error(`--${name} needs a whole number above 0`);
    }
    options[name] = Number(text);
  }
  return options;
}

let options;
try {
  options = readCommandLine();
} catch (error) {
  usageError(error.message);
}

// BullMQ and ioredis retry after most faults, which would hide them.
function fail(error) {
  console.error(error);
  process.exit(1);
}
setTimeout(() => fail(`not finished after ${options.timeout} s`), options.timeout * 1000).unref();

const result = await modes[options.mode]({
  ...options,
  name: `${options.mode}-${randomUUID().slice(0, 8)}`,
  connection: { host: '127.0.0.1', port: options.port, retryStrategy: () => fail('the connection was refused or lost') },
  watched: (emitter) => emitter.on('error', fail),
});
console.log(JSON.stringify(result));
