export { forget } from './history.ts'
export { insertNamedAndLinks, insertRows } from './insert.ts'
