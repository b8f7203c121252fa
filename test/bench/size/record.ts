// A process that signs the population's next commits ahead of time, into a file of captured frames.
import { appendFileSync, renameSync, writeFileSync } from 'node:fs'
import { Network } from '@skyweir/sandbox'
import { captureOf } from '../../support/frames.ts'
import { POPULATION_SEED, populate } from './population.ts'

const [file, events, accounts] = process.argv.slice(2)
const network = new Network({ seed: POPULATION_SEED, window: 1000 })
const traffic = populate(network, Number(accounts), 'record')
writeFileSync(`${file}.part`, '')
for (let made = 0; made < Number(events); made += 1000) {
  const commits = Array.from({ length: 1000 }, () => traffic.step())
  appendFileSync(`${file}.part`, captureOf(commits))
  // No record is ever fetched from here, so its bytes need not be held.
  for (const { uri } of commits)
    delete network.accounts.get(uri.split('/')[2]).repo.records.get(uri.split('/').slice(3).join('/'))?.block
}
renameSync(`${file}.part`, file)
