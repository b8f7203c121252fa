import { Network } from '@skyweir/sandbox'
import { authoring, caller } from './community.ts'
import { createRig } from './rig.ts'

/** As `community`, but with no role running: `index` applies the frames made since it was last called. */
export async function handFed() {
  let now = Date.now() - 600_000
  const network = new Network({ seed: 'hand-fed', clock: () => now++ })
  const rig = await createRig({ API_RATE_LIMIT: 'off' }, network)
  const indexer = rig.indexer()
  const agent = await rig.api()
  const [a, b, c] = [1, 2, 3].map(() => network.createAccount())
  let done = 0
  function index() {
    const frames = network.log.frames.slice(done)
    done += frames.length
    return indexer.index(frames)
  }
  return { rig, network, agent, indexer, index, call: caller(agent), ...authoring(network), a, b, c }
}
