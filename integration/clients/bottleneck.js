// Drives Bottleneck against a server on 127.0.0.1, and fails on a wrong result:
//
//   node bottleneck.js check --port PORT
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

import Bottleneck from 'bottleneck';
import sources from 'bottleneck/lib/Scripts.js';

import { range, until } from './helpers.js';
import { main } from './main.js';

// Each scenario has two limiters that share their state through the server.
const scenarios = {
  concurrency: {
    options: { maxConcurrent: 3 },
    async run(limiters) {
      let running = 0;
      let release;
      const released = new Promise((resolve) => (release = resolve));
      const work = async (n) => {
        assert.ok(++running <= 3);
        await released;
        await sleep(1);
        running--;
        return n;
      };
      const results = Promise.all(range(100).map((n) => limiters[n % 2].schedule(work, n)));
      await until(() => running === 3);
      assert.equal(await limiters[0].running(), 3);
      release();
      assert.deepEqual(await results, range(100));
      await until(async () => (await limiters[1].done()) === 100);
      assert.equal(await limiters[1].running(), 0);
    },
  },

  // With a timeout, as in a Bottleneck.Group, every script also renews the keys' TTLs.
  reservoir: {
    options: { reservoir: 20, minTime: 2, timeout: 300_000 },
    async run(limiters) {
      let started = 0;
      const results = Promise.all(range(30).map((n) => limiters[n % 2].schedule({ expiration: 60_000 }, async () => started++)));
      await until(async () => (await limiters[0].done()) >= 20);
      assert.equal(await limiters[1].currentReservoir(), 0);
      assert.equal(started, 20);
      await limiters[0].incrementReservoir(15);
      await results;
      await until(async () => (await limiters[0].done()) === 30);
      assert.equal(await limiters[1].currentReservoir(), 5);
    },
  },

  refresh: {
    options: { reservoir: 10, reservoirRefreshAmount: 10, reservoirRefreshInterval: 250, heartbeatInterval: 50 },
    async run(limiters) {
      assert.deepEqual(await Promise.all(range(40).map((n) => limiters[n % 2].schedule(async () => n))), range(40));
      await until(async () => (await limiters[0].done()) === 40);
    },
  },
};

async function check({ connection, watched }) {
  for (const [id, { options, run }] of Object.entries(scenarios)) {
    const limiters = range(2).map(() => watched(new Bottleneck({ id, datastore: 'ioredis', clientOptions: connection, ...options })));
    await Promise.all(limiters.map((limiter) => limiter.ready()));
    await run(limiters);
    await Promise.all(limiters.map((limiter) => limiter.disconnect()));
  }
}

const scripts = () => Object.fromEntries(sources.names.map((name) => [name, sources.payload(name)]));

await main({ check, scripts });
