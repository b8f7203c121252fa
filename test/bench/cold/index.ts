// A Skyweir that joins a network of strangers: see "A cold start" in docs/performance.md.
import { fillMirror } from './mirror.ts'
import { openScene, playScene } from './scene.ts'

const OPERATIONS = 1_000_000
const percent = (share) => `${(share * 100).toFixed(1)}%`

function* describe(title, result) {
  const { posts, indexed, median, p99, named, cores, total, asked, rejected, status, peakMb } = result
  yield `Skyweir, ${title}: ${result.authors} authors in a minute`
  yield `  ${indexed} of ${posts} posts indexed, after ${Math.round(median)} ms; p99 ${Math.round(p99)} ms`
  yield `  ${percent(named)} had their author's name and handle within 10 s`
  yield `  requests: ${Object.entries(asked)
    .map(([host, count]) => `${host} ${count}`)
    .join(', ')}; ${rejected} answers of 429`
  yield `  cores: ${total.toFixed(2)} in all (${cores.map(([name, used]) => `${name} ${used.toFixed(2)}`).join(', ')})`
  yield `  after the minute: ${status.jobs.records} records waiting, all fetched ${Math.round(result.fetchedSeconds)} s later; ${status.parked} parked, ${status.deadLetters} dead letters; peak memory ${peakMb} MB`
}

export async function* runCold(parts) {
  if (parts.includes('cold-average')) {
    await using scene = await openScene({ rate: 350, delayMs: 200 })
    const result = await playScene(scene)
    yield* describe('cold at 350 events/s, 200 ms away', result)
    yield ['cold at 350/s, share of posts indexed', result.indexed / result.posts, '>=', 1]
    yield ['cold at 350/s, p99 in ms', result.p99, '<=', 1000]
    yield ['cold at 350/s, share with name and handle in 10 s', result.named, '>=', 0.95]
    yield ['cold at 350/s, answers of 429', result.rejected, '<=', 0]
    yield ['cold at 350/s, cores in all', result.total, '<=', 1]
  }
  if (parts.includes('cold-peak')) {
    await using scene = await openScene({ rate: 1000, delayMs: 80 })
    const result = await playScene(scene)
    yield* describe('cold at 1,000 events/s, 80 ms away', result)
    yield ['cold at 1,000/s, share of posts indexed', result.indexed / result.posts, '>=', 1]
    yield ['cold at 1,000/s, p99 in ms', result.p99, '<=', 5000]
  }
  if (parts.includes('cold-mirror')) {
    await using scene = await openScene({ rate: 350, delayMs: 200, settings: { PLC_MIRROR: 'true' } })
    const { rate, bytes } = await fillMirror(scene, OPERATIONS)
    yield `Skyweir, mirroring ${OPERATIONS} operations: ${Math.round(rate)} a second, ${Math.round(bytes)} bytes a DID`
    const result = await playScene(scene)
    yield* describe('cold with that mirror', result)
    yield ['cold with a mirror, share of posts indexed', result.indexed / result.posts, '>=', 1]
    yield ['cold with a mirror, lookups for each author', result.asked.directory / result.authors, '<=', 0.01]
  }
}
