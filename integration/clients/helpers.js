import { setTimeout as sleep } from 'node:timers/promises';

export const range = (count) => Array.from({ length: count }, (_, i) => i);

// until waits for a condition. The driver's timeout bounds it.
export async function until(holds) {
  while (!(await holds())) {
    await sleep(10);
  }
}
