// A process that signs some shares of the population's next commits ahead of time, each into a file of frames.
import { appendFileSync, renameSync, writeFileSync } from 'node:fs'
import { encodeFrame } from '@skyweir/protocol'
import { Network, Traffic } from '@skyweir/sandbox'
import { captureOf } from '../../support/frames.ts'
import { framesFile, POPULATION_SEED, populate, SHARES } from './population.ts'

const [folder, ...numbers] = process.argv.slice(2)
const [events, population, ...shares] = numbers.map(Number)

let seq = 0
/** Its frames are to be sent in turns with those of the other shares. */
class Interleaved extends Network {
  emit(type, body) {
    seq += SHARES
    return { seq, frame: encodeFrame({ op: 1, t: type }, { ...body, seq, time: this.now() }) }
  }
}
const network = new Interleaved({ seed: POPULATION_SEED })
const { accounts } = populate(network, population, `record ${shares}`)

for (const share of shares) {
  const traffic = new Traffic(network, 0)
  traffic.accounts.push(...accounts.filter((_, index) => index % SHARES === share))
  const file = framesFile(folder, share)
  seq = share + 1 - SHARES
  writeFileSync(`${file}.part`, '')
  while (seq < events)
    appendFileSync(`${file}.part`, captureOf(Array.from({ length: 250 }, () => traffic.step())))
  renameSync(`${file}.part`, file)
  for (const account of traffic.accounts) account.repo = undefined
}
