import { CLAIM_IDLE_MS } from '../fleet.ts'
import { GROUP, STREAM, stateOf } from '../stores.ts'
import { eventually, HOLDS, insist, midBatch, midLookups } from './moments.ts'

const LEADS = /"source":"ws:[^\n]*"msg":"reading"/

function leaderOf(readers) {
  return eventually('a reader leads', async () => {
    for (const reader of readers()) {
      const metrics = await (await fetch(`${await reader.url()}/metrics`)).text()
      if (/^skyweir_reader_leader\{source="ws:.* 1$/m.test(metrics)) return reader
    }
  })
}

/**
 * Calls `strike` with the leading reader, and a way to wait for its successor. If Redis has just lost the lease,
 * the successor was there before the strike, which then proves nothing and is made again.
 */
async function depose({ fleet }, strike) {
  for (let tries = 0; tries < 5; tries++) {
    const reader = await leaderOf(() => fleet.living('reader'))
    const others = () => fleet.living('reader').filter((other) => other !== reader)
    const isTakenOver = fleet.watch(others, LEADS)
    await strike(reader, () => leaderOf(others))
    if (isTakenOver()) return
  }
  throw new Error('no reader that was struck held the lease')
}

async function frozen({ pid }, meanwhile) {
  process.kill(pid, 'SIGSTOP')
  await eventually('it has stopped', () => stateOf(pid) === 'T')
  await meanwhile().finally(() => process.kill(pid, 'SIGCONT'))
}

/** Calls `strike` with a hydrator, while a download of a repo is under way. */
async function midDownload({ world, fleet, random }, strike) {
  const { gate } = world.pds
  gate.close()
  try {
    await insist('a repo is being downloaded', world.skip, () => gate.held.length > 0)
    await strike(random.pick(fleet.living('hydrator')), () => gate.open())
  } finally {
    gate.open()
  }
}

/** The worker that takes its place gets the name that `nameAfter` gives, or a new one. */
const killingWorker = (nameAfter) => (scene) =>
  midLookups(scene, () =>
    midBatch(scene, async (worker) => {
      await scene.fleet.kill(worker)
      scene.fleet.start('worker', nameAfter(worker))
    }),
  )

export const PROCESS_FAULTS = {
  'kill -9 of a worker, which comes back under its name': killingWorker(({ name }) => name),

  'kill -9 of a worker, which another replaces': killingWorker(() => undefined),

  async 'kill -9 of the leading reader'(scene) {
    const { fleet, world } = scene
    await depose(scene, async (reader, successor) => {
      world.play(100)
      await fleet.kill(reader)
      fleet.start('reader')
      await successor()
    })
  },

  async 'kill -9 of a hydrator'(scene) {
    await midDownload(scene, (hydrator) =>
      midLookups(scene, async () => {
        await scene.fleet.kill(hydrator)
        scene.fleet.start('hydrator')
      }),
    )
  },

  async 'kill -9 of the API'({ fleet }) {
    await fleet.kill(fleet.living('api')[0])
    fleet.start('api')
  },

  async 'SIGSTOP of the leading reader, past its lease'(scene) {
    await depose(scene, frozen)
  },

  async 'SIGSTOP of a worker, past the claim time'(scene) {
    const { stores, world, random } = scene
    // Frozen inside its transaction, it holds the others up until Postgres ends that, 20 seconds later.
    const hold = random.chance(0.15) ? HOLDS.beforeCommit : HOLDS.beforeTransaction
    const pending = (name, ...idle) => stores.redis.xpending(STREAM, GROUP, ...idle, '-', '+', 1, name)
    let wasClaimedFrom = false
    for (let tries = 0; !wasClaimedFrom; tries++) {
      if (tries === 3) throw new Error('no worker that was held had entries pending')
      await midBatch(
        scene,
        (worker, release) =>
          frozen(worker, async () => {
            wasClaimedFrom = (await pending(worker.name).catch(() => [])).length > 0
            await release()
            await eventually(
              `its entries are claimed after ${CLAIM_IDLE_MS} ms`,
              async () => (await pending(worker.name)).length === 0,
            )
            // So that what it wakes with has been overtaken.
            await stores.committed(world.lastSeq())
          }),
        hold,
      )
    }
  },

  async 'SIGSTOP of a hydrator'(scene) {
    const { world } = scene
    // It may wake with permits that the limiter gave it in an earlier window.
    await midDownload(scene, (hydrator, release) =>
      world.strangers.excusing429s(() =>
        frozen(hydrator, async () => {
          release()
          await world.after(50)
        }),
      ),
    )
  },
}
