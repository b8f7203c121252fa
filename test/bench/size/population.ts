import { Random, Traffic } from '@skyweir/sandbox'

export const POPULATION_SEED = 'population'

/** On a network with that seed, the first so many accounts are always the same. What they go on to do is not. */
export function populate(network, accounts, purpose) {
  const traffic = new Traffic(network, accounts)
  for (const [index, account] of traffic.accounts.entries()) account.handle = `citizen-${index}.sandbox.test`
  Object.assign(network, { random: new Random(purpose) })
  return traffic
}
