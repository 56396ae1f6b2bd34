export interface Link<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A list whose items hold the links, so that adding and removing allocate and hash nothing. */
export class Chain<T extends Link<T>> {
  first: T | undefined = undefined;
  last: T | undefined = undefined;
  size = 0;

  add(item: T): void {
    item.previous = this.last;
    if (this.last) this.last.next = item;
    else this.first = item;
    this.last = item;
    this.size++;
  }

  /** Does nothing for an item that is not in the list. */
  remove(item: T): void {
    const { previous, next } = item;
    if (previous) previous.next = next;
    else if (this.first === item) this.first = next;
    else return;
    if (next) next.previous = previous;
    else this.last = previous;
    item.previous = item.next = undefined;
    this.size--;
  }

  /** Also unlinks the items, so that one that is kept elsewhere does not keep the rest. */
  clear(): void {
    while (this.first) this.remove(this.first);
  }

  toArray(limit = this.size): T[] {
    const items: T[] = [];
    for (let item = this.first; item && items.length < limit; item = item.next) items.push(item);
    return items;
  }
}
