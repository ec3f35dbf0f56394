"""Whether a job is still to be done, from the status words of the common maintenance systems."""

from mowd.intake.logs.headers import plain, tokens
from mowd.intake.logs.words import word_set

# SAP lists several codes for one order. The English codes come first, and then the German ones.
_SAP_CLOSED = word_set("teco clsd cnf dlfl dlt ncmp noco tabg abgs ruck lovm lokz ndur mmab")
_SAP_OPEN = word_set("crtd rel prel pcnf osno nopr oras erof frei tfre trus moff miar")
_CLOSED = word_set(
    "close closed comp complete completed done finished can canc cancel cancelled "
    "canceled resolved fixed solved rejected declined denied void voided deleted "
    "archived obsolete skipped duplicate withdrawn histedit erledigt abgeschlossen "
    "geschlossen storniert abgebrochen abgelehnt fertig beendet geloscht "
    "ruckgemeldet durchgefuhrt termine terminee cloture cloturee clos close ferme "
    "fermee annule annulee realise realisee solde soldee fait cerrado cerrada "
    "completado completada finalizado finalizada terminado terminada cancelado "
    "cancelada anulado anulada resuelto resuelta realizado realizada chiuso chiusa "
    "completato completata annullato annullata concluso eseguito terminato "
    "concluido concluida fechado fechada encerrado encerrada gereed afgerond "
    "gesloten afgesloten geannuleerd voltooid zakonczone zamkniete anulowane "
    "wykonane dokonceno uzavreno zruseno avslutad stangd klar 完成 已完成 关闭 已关闭 已取消 完了"
)
_OPEN = word_set(
    "open opened new created draft requested submitted reported approved appr wappr "
    "wsch wmatl wpcond inprg released planned planning scheduled assigned "
    "unassigned accepted ready active progress inprogress process started pending "
    "waiting awaiting hold onhold deferred postponed overdue due todo backlog "
    "reopened incomplete unfinished unresolved issued queued offen neu eroffnet "
    "angelegt freigegeben geplant bearbeitung arbeit wartend begonnen beauftragt "
    "zugewiesen uberfallig unerledigt ouvert ouverte nouveau cours attente planifie "
    "planifiee prevu valide lance abierto abierta nuevo nueva pendiente curso "
    "proceso progreso programado programada planificado planificada aprobado "
    "aprobada asignado asignada liberado liberada aperto aperta nuovo corso attesa "
    "pianificato approvato rilasciato aberto aberta pendente andamento nieuw "
    "gepland behandeling otwarte nowe trakcie otevreno oppen pagaende 未完成 进行中 待处理 "
    "未完了"
)
_NOT_YET = word_set(
    "not non no nicht nao niet nie pas un partly partial partially teilweise parcial "
    "parcialmente partiellement parzialmente"
)
_STILL_TO = frozenset(("to", "be", "for", "zu", "a", "por", "da"))


def is_open(status: str) -> bool | None:
    """None for a status that is not known, or that has words of both kinds."""
    words = {*tokens(status), plain(status)}
    if words & (_SAP_CLOSED | _SAP_OPEN):
        return words.isdisjoint(_SAP_CLOSED)
    closed, opened = bool(words & _CLOSED), bool(words & _OPEN)
    if closed and words & _NOT_YET:
        return True
    return None if closed == opened or (closed and words & _STILL_TO) else opened
