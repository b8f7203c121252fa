// npm run fuzz -- [--seed 1] [--cases 20000] [--from 0] [TARGET…]
import { parseArgs } from 'node:util'
import { Worker } from 'node:worker_threads'
import { TARGETS } from './targets.ts'

const HEAP_MB = 256
/** A case that is under way at two looks this far apart is a hang. */
const LOOK_MS = 5000

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seed: { type: 'string', default: '1' },
    cases: { type: 'string', default: '20000' },
    from: { type: 'string', default: '0' },
  },
})
const names = positionals.length > 0 ? positionals : Object.keys(TARGETS)
if (
  !names.every((name) => Object.hasOwn(TARGETS, name)) ||
  !/^[1-9]\d* \d+$/.test(`${values.cases} ${values.from}`)
) {
  console.error(`--cases and --from take numbers, and the targets are ${Object.keys(TARGETS).join(', ')}.`)
  process.exit(2)
}

/** In a thread of its own, which can be given a cap on its memory and be stopped. */
async function fuzz(name) {
  const current = new Int32Array(new SharedArrayBuffer(4)).fill(-1)
  const cases = Math.ceil(Number(values.cases) * (TARGETS[name].share ?? 1))
  const worker = new Worker(new URL('thread.ts', import.meta.url), {
    workerData: { name, seed: values.seed, from: Number(values.from), cases, current },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
  })
  const { promise, resolve, reject } = Promise.withResolvers()
  let seen = -1
  const watch = setInterval(() => {
    if (seen >= 0 && current[0] === seen) reject(new Error(`it hangs for over ${LOOK_MS} ms`))
    seen = current[0]
  }, LOOK_MS)
  worker.on('message', resolve).on('error', reject)
  try {
    const { accepted, refused, reasons } = await promise
    console.log(`${name}: ${accepted} accepted, ${refused} refused in ${reasons} ways`)
    return true
  } catch (error) {
    console.log(
      `${name} FAILED: npm run fuzz -- --seed ${values.seed} --from ${current[0]} --cases 1 ${name}`,
    )
    console.log(error)
    return false
  } finally {
    clearInterval(watch)
    await worker.terminate()
  }
}

let failed = 0
for (const name of names) if (!(await fuzz(name))) failed++
console.log(`${names.length - failed} passed, ${failed} failed`)
process.exitCode = failed > 0 ? 1 : 0
