import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Random } from '@skyweir/sandbox'
import { DIRECTORY_FAULTS } from './faults/directories.ts'
import { HOST_FAULTS } from './faults/hosts.ts'
import { PROCESS_FAULTS } from './faults/processes.ts'
import { RELAY_FAULTS } from './faults/relay.ts'
import { STORE_FAULTS } from './faults/stores.ts'
import { Fleet } from './fleet.ts'
import { startListeners } from './listeners.ts'
import { startStores } from './stores.ts'
import { judge } from './verdict.ts'
import { openWorld } from './world.ts'

/** The lanes run side by side. Within one, the faults come one after another, each once, in the seed's order. */
const LANES = [{ ...PROCESS_FAULTS, ...STORE_FAULTS }, RELAY_FAULTS, HOST_FAULTS, DIRECTORY_FAULTS]

/** A fault returns only once it has seen proof that it struck, and has been mended. */
export async function runSeed(seed, tell) {
  await using stack = new AsyncDisposableStack()
  const stores = stack.use(await startStores())
  const world = stack.use(await openWorld(seed))
  const fleet = stack.use(new Fleet(world.settings, stores))
  let listeners
  try {
    await fleet.startAll()
    listeners = stack.use(await startListeners(fleet, stores.databaseUrl))
    await stores.committed(world.lastSeq())
    world.begin()

    const struck = []
    const lanes = await Promise.allSettled(
      LANES.map(async (faults, lane) => {
        const random = new Random(`chaos ${seed} lane ${lane}`)
        const pauseEvents = 900 / Object.keys(faults).length
        for (const name of random.shuffle(Object.keys(faults))) {
          if (lane > 0) await world.after(random.below(pauseEvents))
          await faults[name]({ stores, world, fleet, listeners, random }).catch((error) => {
            throw new Error(`${name}: ${error.message}${error.cause ? ` (${error.cause.message})` : ''}`)
          })
          struck.push(name)
          tell(name)
        }
      }),
    )
    for (const { reason } of lanes) if (reason) throw reason

    world.end()
    const { records, fetched } = await judge({ stores, world, fleet, listeners })
    return `${struck.length} faults, ${world.lastSeq()} events, ${records} records, ${fetched} of them from the past`
  } catch (error) {
    const folder = fleet.saveLogs(world.network.log.frames)
    const saved = { listeners: listeners?.events() }
    for (const table of ['actor', 'fetch_request'])
      saved[table] = await stores.query(`table ${table}`).catch(String)
    writeFileSync(join(folder, 'state.json'), JSON.stringify(saved))
    throw new Error(`${error.message}\n  The logs, the frames and what the listeners got are in ${folder}`)
  }
}
