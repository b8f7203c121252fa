// Skyweir's own XRPC methods, which work on any collection.
import getBacklinkCounts from './dev.skyweir.getBacklinkCounts.ts'
import getBacklinks from './dev.skyweir.getBacklinks.ts'
import listRecords from './dev.skyweir.listRecords.ts'

export type { QueryCall } from './method.ts'

export const QUERY_METHODS = [getBacklinkCounts, getBacklinks, listRecords]
