// Drives rate-limiter-flexible against a server on 127.0.0.1, and fails on a wrong result:
//
//   node flexible.js check --port PORT
import assert from 'node:assert/strict';

import Redis from 'ioredis';
import { RateLimiterRedis, RateLimiterRes } from 'rate-limiter-flexible';

import { range, until } from './helpers.js';
import { main } from './main.js';

// A refusal is a rejection, and so is a fault.
const consume = (limiter, key) =>
  limiter.consume(key).then(
    (state) => ({ allowed: true, state }),
    (state) => (state instanceof RateLimiterRes ? { allowed: false, state } : Promise.reject(state)),
  );

async function exactlyThePointsAreAllowed(clients) {
  const limiters = clients.map((storeClient) => new RateLimiterRedis({ storeClient, points: 25, duration: 3600 }));
  const results = await Promise.all(range(200).map((n) => consume(limiters[n % limiters.length], 'user')));
  assert.equal(results.filter(({ allowed }) => allowed).length, 25);
  assert.deepEqual(results.map(({ state }) => state.consumedPoints - 1).sort((a, b) => a - b), range(200));
  assert.ok(results.every(({ state }) => state.msBeforeNext > 3_000_000 && state.msBeforeNext <= 3_600_000));
  assert.equal((await limiters[0].reward('user', 190)).consumedPoints, 10);
  assert.equal((await limiters[1].penalty('user', 5)).remainingPoints, 10);
}

// The calls go on through the moment at which the key expires.
async function theCountStartsAgain(clients) {
  const limiter = new RateLimiterRedis({ storeClient: clients[0], points: 5, duration: 1 });
  let count = 0;
  let windows = 0;
  await until(async () => {
    for (const { state } of await Promise.all(range(50).map(() => consume(limiter, 'brief')))) {
      if (state.isFirstInDuration) {
        [count, windows] = [0, windows + 1];
      }
      assert.equal(state.consumedPoints, ++count);
      assert.ok(state.msBeforeNext >= 0 && state.msBeforeNext <= 1000, `${state.msBeforeNext} ms are left`);
    }
    return windows >= 3;
  });
}

async function check({ connection, watched }) {
  const clients = range(4).map(() => watched(new Redis(connection)));
  await exactlyThePointsAreAllowed(clients);
  await theCountStartsAgain(clients);
  await Promise.all(clients.map((client) => client.quit()));
}

// The library does not export its one script.
const scripts = () => ({ consume: new RateLimiterRedis({ storeClient: {}, points: 1, duration: 1 })._incrTtlLuaScript });

await main({ check, scripts });
