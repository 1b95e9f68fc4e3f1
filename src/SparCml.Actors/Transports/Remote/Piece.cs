using Akka.Event;

namespace SparCml.Actors.Transports;

/// <summary>A message that crosses Akka.Remote in SparCML's own serializer.</summary>
internal interface IRemoteMessage : IDeadLetterSuppression;

/// <summary>
/// The next bytes of the stream from rank <c>From</c>, or none; and how many bytes of the opposite stream that rank has read.
/// </summary>
internal sealed record Piece(Guid Roster, int From, long Offset, byte[] Bytes, long Acknowledged) : IRemoteMessage;
