// What `import … from 'skyweir'` loads.
import { hostIsNewEnough, moduleUrl, NODE_MAJOR } from './location.js'

if (!hostIsNewEnough)
  throw new Error(
    `Importing skyweir needs Node ${NODE_MAJOR} or later, and this is ${process.versions.node}.`,
  )

export const { consumer, createLimitedFetch, FellBehind, NotYet, startOver } = await import(
  moduleUrl('packages/client/src/index').href
)
