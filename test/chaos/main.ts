// npm run chaos -- --seed 7, or --seed 1,2 or --seed 1-50, with --parallel N to run several at once
import { parseArgs } from 'node:util'
import pLimit from 'p-limit'
import { runSeed } from './run.ts'

const { values } = parseArgs({
  options: { seed: { type: 'string', default: '1' }, parallel: { type: 'string', default: '1' } },
})
if (!/^\d+(-\d+)?(,\d+(-\d+)?)*$/.test(values.seed) || !/^[1-9]\d*$/.test(values.parallel)) {
  console.error('--seed takes numbers and ranges, such as 7 or 1,2 or 1-50, and --parallel a number from 1.')
  process.exit(2)
}
const seeds = values.seed.split(',').flatMap((part) => {
  const [first, last = first] = part.split('-').map(Number)
  return Array.from({ length: Math.abs(last - first) + 1 }, (_, i) => Math.min(first, last) + i)
})

process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(143))
const passed = await pLimit(Number(values.parallel)).map(seeds, async (seed) => {
  const startedAt = performance.now()
  const seconds = () => `${((performance.now() - startedAt) / 1000).toFixed(1)} s`
  const tell = (line) => seeds.length === 1 && console.log(`${seconds().padStart(8)}  ${line}`)
  try {
    console.log(`seed ${seed} passed: ${await runSeed(seed, tell)}, in ${seconds()}`)
    return true
  } catch (error) {
    console.log(`seed ${seed} FAILED after ${seconds()}: ${error.message}`)
    return false
  }
})
const failed = passed.filter((ok) => !ok).length
console.log(`${seeds.length - failed} passed, ${failed} failed`)
process.exit(failed > 0 ? 1 : 0)
