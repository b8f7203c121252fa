import { Random, Traffic } from '@skyweir/sandbox'

export const POPULATION_SEED = 'population'
/** Commits are signed for one share of the accounts at a time, since all of their repos would not fit in memory. */
export const SHARES = 16

export const framesFile = (folder, share) => `${folder}/frames-${share}.bin`

/** On a network with that seed, the first so many accounts are always the same. What they go on to do is not. */
export function populate(network, accounts, purpose) {
  const traffic = new Traffic(network, accounts)
  for (const [index, account] of traffic.accounts.entries()) account.handle = `citizen-${index}.sandbox.test`
  Object.assign(network, { random: new Random(purpose) })
  return traffic
}
