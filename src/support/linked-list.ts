/** An item holds its own links, and so can be in one list at a time. */
export interface Linked<Item> {
  previous: Item | undefined;
  next: Item | undefined;
}

/**
 * A list that removes any item in constant time. A Set does too, but its discarded tables keep ended
 * requests from the young collector.
 */
export class LinkedList<Item extends Linked<Item>> {
  first: Item | undefined = undefined;
  last: Item | undefined = undefined;
  size = 0;

  add(item: Item): void {
    item.previous = this.last;
    if (this.last) this.last.next = item;
    else this.first = item;
    this.last = item;
    this.size++;
  }

  /** Returns whether the item was in the list. */
  remove(item: Item): boolean {
    const { previous, next } = item;
    if (!previous && this.first !== item) return false;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    item.previous = item.next = undefined;
    this.size--;
    return true;
  }

  /** Returns the oldest items, oldest first. */
  toArray(limit = Infinity): Item[] {
    const items: Item[] = [];
    for (let item = this.first; item && items.length < limit; item = item.next) items.push(item);
    return items;
  }
}
