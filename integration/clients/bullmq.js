// Drives BullMQ, with its default key names, against a server on 127.0.0.1.
//
//   node bullmq.js check --port PORT
//       Runs 1,000 jobs of every kind, and prints as JSON what the workers saw.
//   node bullmq.js manage --port PORT
//       Limits, retries, removes and drains jobs, and fails on a wrong result.
//   node bullmq.js load --port PORT
//       Adds and processes jobs in the queue "load" until the server goes away.
//   node bullmq.js bench --port PORT [--jobs 5000] [--queues 1] [--concurrency 50] [--worker-port PORT]
//       Adds and processes plain jobs, and prints as JSON how many a second.
//   node bullmq.js serial --port PORT [--jobs 5000]
//       Completes and removes jobs one at a time.
//   node bullmq.js drain --port PORT [--jobs 5000]
//       Prints as JSON how long it takes to drain that many jobs.
//   node bullmq.js share --port PORT [--jobs 5000]
//       Adds that many jobs to the queue "shared", and works on it until it is killed. It outlasts a restart of its server.
import sources from 'bullmq/dist/cjs/scripts/index.js';

import { bench, drain, serial } from './bench.js';
import { check } from './check.js';
import { load } from './load.js';
import { main } from './main.js';
import { manage } from './manage.js';
import { share } from './share.js';

const scripts = () => Object.fromEntries(Object.values(sources).map(({ name, content }) => [name, content]));

await main({ check, manage, load, bench, serial, drain, share, scripts });
