// The command line that the drivers of all libraries share.
import { randomUUID } from 'node:crypto';
import { parseArgs } from 'node:util';

function readCommandLine(modes) {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      port: { type: 'string', default: '' },
      'worker-port': { type: 'string' },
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

// The libraries retry after most faults, which would hide them.
function fail(error) {
  console.error(error);
  process.exit(1);
}

// main runs the mode that the command line names, and prints its result as JSON.
export async function main(modes) {
  let options;
  try {
    options = readCommandLine(modes);
  } catch (error) {
    console.error(`${error.message}\narguments: ${Object.keys(modes).join('|')} --port PORT [--jobs N] [--queues N] [--concurrency N] [--timeout SECONDS]`);
    process.exit(2);
  }
  setTimeout(() => fail(`not finished after ${options.timeout} s`), options.timeout * 1000).unref();

  const to = (port) => ({ host: '127.0.0.1', port, retryStrategy: () => fail('the connection was refused or lost') });
  const result = await modes[options.mode]({
    ...options,
    name: `${options.mode}-${randomUUID().slice(0, 8)}`,
    connection: to(options.port),
    workerConnection: to(options['worker-port'] ?? options.port),
    watched: (emitter) => {
      emitter.on('error', fail);
      return emitter;
    },
  });
  console.log(JSON.stringify(result ?? {}));
}
